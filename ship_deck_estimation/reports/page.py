"""The one report frame: a single HTML file that loads nothing, with every name escaped."""

import base64
import io
from collections.abc import Sequence, Sized
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import jinja2
import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ship_deck_estimation.geometry.arrays import Array, ColorImage, Mask
from ship_deck_estimation.io.files.output import write_text
from ship_deck_estimation.io.messages.images import encode_jpeg

INK, RED, GREEN, BLUE = "#1b2733", "#d1342b", "#2a9240", "#2369c9"
AXIS_COLORS = (RED, GREEN, BLUE)
MAX_POINTS = 5000
"""Longer series are thinned before they are plotted."""

# Frame names in labels are text, even with dollar signs in them.
matplotlib.rcParams["text.parse_math"] = False


@dataclass(frozen=True)
class Table:
    """Rows of text under a header."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]


@dataclass(frozen=True)
class Picture:
    """An embedded image. Those that are not `wide` stand side by side where there is room."""

    source: str
    caption: str
    wide: bool = True


@dataclass(frozen=True)
class Section:
    """A heading, a paragraph, tables and pictures."""

    title: str
    text: str = ""
    tables: Sequence[Table] = ()
    pictures: Sequence[Picture] = ()


def new_figure(height_in: float = 3.0, width_in: float = 8.0) -> Figure:
    """An empty figure that needs no display."""
    return Figure(figsize=(width_in, height_in), dpi=120, layout="constrained")


def plotted_rows(series: Sized) -> slice:
    """Evenly spaced rows of a series, at most `MAX_POINTS` of them."""
    return slice(None, None, len(series) // MAX_POINTS + 1)


def shade(axes: Axes, t: Array, during: Mask, color: str) -> None:
    """Tint the plot's whole height at these times (N,)."""
    limits = axes.dataLim.frozen()
    height = axes.get_xaxis_transform()
    axes.fill_between(t, 0, 1, where=during.tolist(), color=color, lw=0, transform=height)
    # Matplotlib 3.6 takes the 0 and the 1 for data, and would keep both in view.
    axes.dataLim.set_points(np.column_stack([axes.dataLim.intervalx, limits.intervaly]))


def legend_above(axes: Axes, **style: Any) -> None:
    """A legend that hides nothing. A figure's own "outside" places need Matplotlib 3.7."""
    axes.legend(
        loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, frameon=False, borderpad=0, **style
    )


def plot_picture(figure: Figure, caption: str, wide: bool = True) -> Picture:
    """A figure as a PNG."""
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", metadata={"Software": None})
    return Picture(_data_url("png", buffer.getvalue()), caption, wide)


def photo_picture(image: ColorImage, caption: str, wide: bool = False) -> Picture:
    """A gray or BGR image as a JPEG."""
    return Picture(_data_url("jpeg", encode_jpeg(image)), caption, wide)


def write_page(
    path: Path, title: str, subtitle: str, sections: Sequence[Section], warnings: Sequence[str] = ()
) -> None:
    """Write the report, its warnings first."""
    loader = jinja2.PackageLoader("ship_deck_estimation.reports")
    environment = jinja2.Environment(loader=loader, autoescape=True, trim_blocks=True)
    template = environment.get_template("page.html")
    page = template.render(title=title, subtitle=subtitle, sections=sections, warnings=warnings)
    write_text(path, page)


def _data_url(kind: str, data: bytes) -> str:
    return f"data:image/{kind};base64,{base64.b64encode(data).decode()}"
