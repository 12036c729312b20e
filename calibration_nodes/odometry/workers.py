"""Feeds each camera's images to its odometry, in a process of its own with a progress bar."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from functools import partial
from typing import Any, TypeVar

import cv2
from tqdm import tqdm

from calibration_nodes.odometry.board import BoardOdometry
from calibration_nodes.odometry.camera_odometry import CameraOdometry
from calibration_nodes.odometry.mapping import CameraPose
from calibration_nodes.odometry.sources import SampleStream
from ship_deck_estimation.errors import InputError
from ship_deck_estimation.samples import ImuSample

Task = TypeVar("Task")
Result = TypeVar("Result")

_stop: Any = threading.Event()  # In a worker, the one that its parent sets.


def follow(
    odometry: CameraOdometry | BoardOdometry,
    stream: SampleStream,
    line: int = 0,
    after_image: Callable[[float], None] = lambda t: None,
) -> list[CameraPose]:
    """Feed the stream to the stage, with a progress bar on that line of the terminal."""
    poses, name, total = [], stream.source.frame, max(round(stream.duration_s), 1)
    with tqdm(desc=name, total=total, unit="s", position=line, disable=None, leave=False) as bar:
        for sample in stream:
            if _stop.is_set():
                raise InputError("Tracking was interrupted.")
            if isinstance(sample, ImuSample):
                odometry.add_imu(sample)
            else:
                poses += odometry.add_image(sample)
                after_image(sample.t)
                bar.update(int(stream.elapsed_s) - bar.n)
    return poses + odometry.finish()


def in_processes(
    function: Callable[[Task, int], Result], tasks: Sequence[Task]
) -> Iterator[Result | InputError]:
    """`function(task, line)` for each task, or why it failed. One runs on each core."""
    if not tasks:
        return
    context = multiprocessing.get_context("spawn")  # OpenCV's threads do not survive a fork.
    stop, workers = context.Event(), min(len(tasks), os.cpu_count() or 1)
    with ProcessPoolExecutor(workers, context, _prepare, (context.RLock(), stop)) as pool:
        try:
            yield from pool.map(partial(_caught, function), tasks, range(len(tasks)))
        except BrokenProcessPool:
            raise InputError(
                "A tracking process died: free some memory, and run again. A script must call "
                'this under `if __name__ == "__main__"`.'
            ) from None
        finally:
            stop.set()


def _prepare(terminal_lock: Any, stop: Any) -> None:
    """Only the parent handles Ctrl-C. It then tells the workers to stop."""
    global _stop
    _stop = stop
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    tqdm.set_lock(terminal_lock)
    cv2.setNumThreads(1)
    threading.Thread(target=_end_with_parent, daemon=True).start()


def _end_with_parent() -> None:
    """A worker whose parent was killed would otherwise wait for its next task for ever."""
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


def _caught(function: Callable[[Task, int], Result], task: Task, line: int) -> Result | InputError:
    try:
        return function(task, line)
    except InputError as error:
        return error
