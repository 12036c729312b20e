"""The table of forwards: all that was released stays importable by its old path and name."""

import sys
from collections.abc import Mapping, Sequence
from functools import reduce, wraps
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from importlib.util import find_spec
from operator import attrgetter
from types import CodeType, ModuleType
from typing import Any

MODULES = {
    "ship_deck_estimation": {
        "arrays": "geometry.arrays",
        "board_truth": "evaluation.board_truth",
        "cameras.camera_files": "io.files.camera_files",
        "cameras.camera_info": "io.messages.camera_info",
        "cameras.images": "io.messages.images",
        "compiled": "geometry.compiled",
        "configuration": "config.tracker_settings",
        "filters.attitude": "fusion.stages",
        "filters.attitude_gains": "attitude.settings",
        "filters.autoregression": "forecast.autoregression",
        "filters.forecast": "forecast.forecaster",
        "filters.forecast_series": "forecast.series",
        "filters.gravity": "fusion.stages",
        "filters.landing": "forecast.landing",
        "filters.mount_check": "self_calibration.mount_check",
        "filters.plane": "position.plane",
        "filters.range": "fusion.stages",
        "filters.range_low_pass": "position.low_pass",
        "filters.range_settings": "position.settings",
        "filters.timeline": "estimation.timeline",
        "mounts": "io.messages.mount_finder",
        "recordings.bag_files": "io.bags.bag_files",
        "recordings.bag_writer": "io.bags.bag_writer",
        "recordings.bags": "io.bags.reader",
        "recordings.calibration_file": "io.files.calibration_file",
        "recordings.camera_topics": "io.bags.camera_topics",
        "recordings.cut_mcap": "io.bags.cut_mcap",
        "recordings.deck_csv": "io.tables.deck_csv",
        "recordings.deck_sensors": "io.bags.deck_sensors",
        "recordings.frames": "io.messages.frames",
        "recordings.intake": "io.messages.validation",
        "recordings.message_types": "io.bags.message_types",
        "recordings.messages": "io.messages.conversion",
        "recordings.motion_files": "io.tables.motion_files",
        "recordings.output": "io.files.output",
        "recordings.parameter_files": "io.files.parameter_files",
        "recordings.samples": "samples",
        "recordings.sensor_clock": "io.messages.sensor_clock",
        "recordings.table_columns": "io.tables.columns",
        "recordings.table_stamps": "io.tables.stamps",
        "recordings.text_files": "io.files.text_files",
        "recordings.text_tables": "io.tables.text_tables",
        "recordings.trajectory_files": "io.trajectories.files",
        "recordings.trajectory_rows": "io.trajectories.rows",
        "recordings.trajectory_sources": "io.trajectories.sources",
        "recordings.trajectory_topics": "io.trajectories.topics",
        "recordings.yaml_files": "io.files.yaml_files",
        "replay": "evaluation.replay",
        "reports.logbook": "reports.run_log",
        "scoring": "evaluation.scoring",
        "settings": "config.settings",
        "simulation.trials": "evaluation.trials",
        "warm_up": "fusion.warm_up",
    },
    "calibration_nodes": {
        "hand_eye.demo_boat": "simulation.demo_boat",
        "hand_eye.simulated_bag": "simulation.trajectory_bag",
        "hand_eye.simulation": "simulation.boat",
        "rig.footage": "rig.dataset",
        "rig.harbour": "simulation.harbour",
        "rig.harbour_recording": "simulation.harbour_recording",
        "rig.mounts": "rig.extrinsics",
    },
}
"""In each package, from a module's old path to its new one."""

NAMES = {
    "ship_deck_estimation": {
        "estimates:Sighting": "estimates:RotationMeasurement",
        "recordings.intake:Intake": "io.messages.validation:InputValidator",
        "reports.logbook:Logbook": "reports.run_log:RunLog",
        "simulation.deck:Truth": "simulation.deck:TrueState",
    },
    "calibration_nodes": {
        "odometry.gyro_prior:Turn": "odometry.gyro_prior:RotationPrior",
        "odometry.landmarks:Sightings": "odometry.landmarks:Observations",
        "rig.calibration:calibrate_footage": "rig.calibration:calibrate_dataset",
        "rig.footage:Footage": "rig.dataset:CameraDataset",
        "rig.footage:read_footage": "rig.dataset:read_dataset",
        "rig.mounts:Mounts": "rig.extrinsics:Extrinsics",
    },
}
"""In each package, the names that were changed, or that went elsewhere than their module."""

_DATASET, _OBSERVATIONS = {"footage": "dataset"}, {"sightings": "observations"}
_RUN_LOG, _MEASUREMENTS = {"logbook": "run_log"}, {"sightings": "measurements"}
MEMBERS = {
    "ship_deck_estimation": {
        "evaluation.replay:Replay": _RUN_LOG,
        "evaluation.replay:Replay.__init__": _RUN_LOG,
        "forecast.autoregression:Autoregression": {"doubt": "inflate"},
        "reports.tracking:write_tracking_report": _RUN_LOG,
    },
    "calibration_nodes": {
        "hand_eye.clocks:ClockSearch": {"rival": "alternative"},
        "hand_eye.clocks:ClockSearch.__init__": {"rival": "alternative"},
        "mounts.recording:DeckRecording": _MEASUREMENTS,
        "mounts.recording:DeckRecording.__init__": _MEASUREMENTS,
        "odometry.bundle:Bundle.__init__": _OBSERVATIONS,
        "odometry.features:FeatureTracker.track": {"turn": "prior"},
        "odometry.hull:HullMask.update": {"turn": "increment"},
        "odometry.keyframes:KeyframeWindow.locate": {"turn": "prior"},
        "odometry.landmarks:kernel_arguments": _OBSERVATIONS,
        "odometry.landmarks:reprojection_errors": _OBSERVATIONS,
        "odometry.landmarks:triangulate": _OBSERVATIONS,
        "odometry.mapping:Mapper": {"last_turn": "last_increment"},
        "odometry.mapping:Mapper.add": {"turn": "prior"},
        "rig.calibration:CameraRigFit": _DATASET,
        "rig.calibration:CameraRigFit.__init__": _DATASET,
        "rig.calibration:calibrate_dataset": _DATASET,
        "rig.remarks:remarks": _DATASET,
        "rig.scene:Scene": _OBSERVATIONS,
        "rig.scene:Scene.__init__": _OBSERVATIONS,
    },
}
"""In each package, the renamed attributes of today's classes, and arguments of its functions."""

FOLDERS = ("ship_deck_estimation.filters", "ship_deck_estimation.recordings")
"""Packages whose modules have all moved."""


def install() -> None:
    """Let `import` follow the tables."""
    if not any(isinstance(finder, _Finder) for finder in sys.meta_path):
        sys.meta_path.insert(0, _Finder())


def _entries(table: Mapping[str, Mapping[str, Any]], module: str) -> dict[str, Any]:
    """Those of one module, by what follows the colon."""
    package, _, path = module.partition(".")
    return {
        key.partition(":")[2]: value
        for key, value in table.get(package, {}).items()
        if key.partition(":")[0] == path
    }


def _renamed(module: str) -> dict[str, str]:
    """From each of a module's old names to `path:name`."""
    package = module.partition(".")[0]
    return {old: f"{package}.{new}" for old, new in _entries(NAMES, module).items()}


def _with_old_members(target: Any, names: Mapping[str, str]) -> Any:
    """A class with its old attributes too, or a function that also takes its old keywords."""
    if isinstance(target, type):
        for old, new in names.items():
            setattr(target, old, property(attrgetter(new)))
        return target

    @wraps(target)
    def forward(*arguments: Any, **keywords: Any) -> Any:
        for old in keywords.keys() & names.keys():
            keywords[names[old]] = keywords.pop(old)
        return target(*arguments, **keywords)

    vars(forward)["old_keywords"] = names
    return forward


def _resolve(target: str) -> Any:
    path, _, name = target.partition(":")
    return getattr(import_module(path), name)


class _Finder(MetaPathFinder):
    def find_spec(
        self, fullname: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        package, _, inner = fullname.partition(".")
        if package not in MODULES:
            return None
        if fullname in FOLDERS:
            return ModuleSpec(fullname, None, is_package=True)
        if inner in MODULES[package]:
            return ModuleSpec(fullname, _MovedModule(f"{package}.{MODULES[package][inner]}"))
        listed = _renamed(fullname) or _entries(MEMBERS, fullname)
        spec = PathFinder.find_spec(fullname, path) if listed else None
        if spec and spec.origin:
            spec.loader = _ModuleWithOldNames(fullname, spec.origin)
        return spec


class _MovedModule(Loader):
    """Fills a module with the names of its successor."""

    def __init__(self, successor: str) -> None:
        self._successor = successor

    def exec_module(self, module: ModuleType) -> None:
        successor = import_module(self._successor)
        vars(module).update({k: v for k, v in vars(successor).items() if not k.startswith("__")})
        vars(module).update({k: _resolve(v) for k, v in _renamed(module.__name__).items()})
        module.__doc__ = f"Now `{self._successor}`."

    def get_code(self, _name: str) -> CodeType | None:
        """For `python -m`."""
        spec = find_spec(self._successor)
        loader = spec and spec.loader
        return loader.get_code(self._successor) if isinstance(loader, SourceFileLoader) else None


class _ModuleWithOldNames(SourceFileLoader):
    """Loads a module as usual, and looks up the names that have left it when they are asked for."""

    def exec_module(self, module: ModuleType) -> None:
        super().exec_module(module)
        for path, names in _entries(MEMBERS, module.__name__).items():
            *owners, name = path.split(".")
            owner = reduce(getattr, owners, module)
            setattr(owner, name, _with_old_members(getattr(owner, name), names))
        renamed = _renamed(module.__name__)

        def old_name(name: str) -> Any:
            if name not in renamed:
                raise AttributeError(f"module {module.__name__!r} has no attribute {name!r}")
            return _resolve(renamed[name])

        vars(module)["__getattr__"] = old_name
