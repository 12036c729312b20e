"""The one way for a command to fail: one line on stderr, and a non-zero exit."""

import logging
import os
import sys
from typing import Any

import click

from ship_deck_estimation.errors import InputError


class Commands(click.Group):
    """A command group that prints warnings and errors as single lines, never as tracebacks."""

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.context_settings.setdefault("help_option_names", ["-h", "--help"])

    def main(self, *args: Any, **kwargs: Any) -> Any:  # type: ignore[override]
        use_one_blas_thread()
        logging.basicConfig(format="Warning: %(message)s", level=logging.WARNING)
        try:
            sys.exit(super().main(*args, **{**kwargs, "standalone_mode": False}))
        except InputError as error:
            _fail(str(error), 1)
        except MemoryError:
            _fail("There is too little memory: use smaller images, or a shorter recording.", 1)
        except click.UsageError as error:
            if error.format_message().startswith("Usage:"):
                click.echo(error.format_message(), err=True)
                sys.exit(2)
            command = error.ctx.command_path if error.ctx else self.name
            _fail(f"{error.format_message()} See '{command} --help'.", 2)
        except click.ClickException as error:
            _fail(error.format_message(), error.exit_code)
        except click.Abort:
            _fail("Interrupted; earlier results are untouched.", 130)


def use_one_blas_thread() -> None:
    """Call it before NumPy is imported. The matrices are small: more threads would only spin."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


def _fail(message: str, status: int) -> None:
    click.echo(f"Error: {' '.join(message.splitlines())}", err=True)
    sys.exit(status)
