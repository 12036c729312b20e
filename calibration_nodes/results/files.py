"""The files that a calibration from trajectories leaves, from the command and the node alike."""

from pathlib import Path

from calibration_nodes.hand_eye.rig import RigFit
from ship_deck_estimation.io.files.calibration_file import write_calibration
from ship_deck_estimation.io.files.output import replacing_results


def write_results(folder: Path, rig: RigFit, *, report: bool = True) -> list[Path]:
    """Write `calibration.yaml` and, if wanted, `report.html`. Both change or neither does."""
    with replacing_results(folder, ["calibration.yaml", "report.html"]) as draft:
        write_calibration(draft / "calibration.yaml", rig.calibration)
        if report:
            from calibration_nodes.results.report import write_report

            write_report(draft / "report.html", rig)
        return [folder / path.name for path in sorted(draft.iterdir())]
