"""The files that a calibration from trajectories leaves, from the command and the node alike."""

from pathlib import Path

from calibration_nodes.hand_eye.rig import RigFit
from ship_deck_estimation.io.files.calibration_file import write_calibration


def write_results(folder: Path, rig: RigFit, *, report: bool = True) -> list[Path]:
    """Write `calibration.yaml` and, if wanted, `report.html`. Returns their paths."""
    paths = [folder / "calibration.yaml"]
    write_calibration(paths[0], rig.calibration)
    if report:
        from calibration_nodes.results.report import write_report

        paths.append(folder / "report.html")
        write_report(paths[1], rig)
    return paths
