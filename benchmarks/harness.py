"""What all benchmarks share: the outside data, processor time, and Markdown tables."""

import compileall
import os
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from pathlib import Path

ROOT, RELEASE = Path(__file__).parents[1], "f25684e"
DATA = Path(os.environ.get("SHIP_DECK_DATA", ROOT.parent / "shared" / "data"))
RATE_HZ = 12.5
"""Long sweeps ask for few rows. At this rate they fall at every age of the last image."""


def in_parallel(function, inputs, chunk=1):
    """The function's results, by all cores. Each is shown as it comes."""
    results = []
    with ProcessPoolExecutor() as pool:
        for each, result in zip(inputs, pool.map(function, inputs, chunksize=chunk), strict=True):
            print(each, result, file=sys.stderr, flush=True)
            results.append(result)
    return results


def has_data(what):
    """Whether the outside recordings are there; says so where they are not."""
    if not DATA.is_dir():
        print(f"\nSkipped {what}: the outside recordings are absent (see SHIP_DECK_DATA).")
    return DATA.is_dir()


@contextmanager
def deck_recording(name):
    """A label, and a folder with `bag` and `truth.csv`: `deck_NAME`, or else the simulator's."""
    if (DATA / f"deck_{name}").is_dir():
        yield f"`deck_{name}`", DATA / f"deck_{name}"
        return
    with tempfile.TemporaryDirectory() as folder:
        run_installed("ship-deck", "simulate", "--scenario", name, "--out", folder)
        yield f"The simulator's `{name}`", Path(folder)


@contextmanager
def released_code():
    """A command prefix that runs the last release in place of this code, or None."""
    if given := os.environ.get("SHIP_DECK_RELEASE"):
        yield _importing_from(given)
        return
    archive = subprocess.run(["git", "archive", RELEASE], capture_output=True, cwd=ROOT)
    if archive.returncode:
        print(f"Skipped the release: git does not have {RELEASE}.")
        yield None
        return
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(["tar", "x", "-C", folder], input=archive.stdout, check=True)
        yield _importing_from(folder)


def _importing_from(folder):
    compileall.compile_dir(folder, quiet=2)  # As `make install` does for this code, and pip too.
    return "env", f"--chdir={folder}", f"PYTHONPATH={folder}"


def cpu_seconds(function, *arguments, repeats=1):
    """The least CPU time of several calls."""
    times = []
    for _ in range(repeats):
        start = time.process_time()
        function(*arguments)
        times.append(time.process_time() - start)
    return min(times)


# A child inherits its parent's peak memory, so a small process in between does the measuring.
_MEASURE = """
import os, subprocess, sys
child = subprocess.Popen(sys.argv[1:], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
_, status, usage = os.wait4(child.pid, 0)
print(usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024)
sys.exit(status != 0)
"""


def run_installed(command, *arguments, prefix=()):
    """Run `ship-deck` or `rig-calib`; returns the whole process's CPU seconds and peak MiB."""
    program = [*prefix, Path(sys.executable).with_name(command), *arguments]
    measured = subprocess.check_output([sys.executable, "-c", _MEASURE, *map(str, program)])
    seconds, mebibytes = map(float, measured.split())
    return seconds, mebibytes


def print_table(title, header, rows):
    print(f"\n### {title}\n")
    for cells in (header, ["---"] * len(header), *rows):
        print(f"| {' | '.join(map(str, cells))} |", flush=True)
