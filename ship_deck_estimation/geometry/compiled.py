"""Numba, set up once for every hot loop."""

import hashlib
import re
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

_IMPORT = re.compile(rb"^\s*(?:from ([\w.]+) import (\([^)]*\)|.*)|import ([\w.]+))", re.MULTILINE)


def compiled(function: Function) -> Function:
    """Compile at the first call, and keep the machine code for later runs.

    Numba caches beside the source or, where that is read-only, in the user's cache folder.
    With neither writable, each process compiles anew. Division follows IEEE 754, as in NumPy.
    Sums may be reordered, so that they use vector instructions.
    """
    options: dict[str, Any] = {"error_model": "numpy", "fastmath": {"contract", "reassoc"}}
    try:
        loop = numba.njit(function, cache=True, nogil=True, **options)
    except RuntimeError:
        return cast(Function, numba.njit(function, nogil=True, **options))
    if loop is not function:  # NUMBA_DISABLE_JIT leaves it as it is.
        # Numba's own stamp is of the function's file alone, though what it calls is compiled in.
        loop._cache._cache_file._source_stamp = _sources_digest(function.__module__)
    return cast(Function, loop)


@cache
def _sources_digest(module: str) -> str:
    """Of a module, and of all that it imports from its own and this package, however indirectly."""
    found = {Path(sys.modules[module].__file__ or "")}
    packages = [sys.modules[name.partition(".")[0]] for name in (module, __name__)]
    roots = frozenset(Path(folder) for each in packages for folder in getattr(each, "__path__", ()))
    waiting = list(found)
    while waiting:
        new = _imported_files(waiting.pop(), roots) - found
        found |= new
        waiting += new
    return hashlib.sha256(b"".join(file.read_bytes() for file in sorted(found))).hexdigest()


@cache
def _imported_files(file: Path, roots: frozenset[Path]) -> frozenset[Path]:
    names = set()
    for source, members, whole in _IMPORT.findall(file.read_bytes()):
        names |= {source or whole, *(source + b"." + each for each in re.findall(rb"\w+", members))}
    paths = [
        root.parent.joinpath(*parts)
        for parts in (name.decode().split(".") for name in names)
        for root in roots
        if parts[0] == root.name
    ]
    candidates = (
        each for path in paths for each in (path.with_suffix(".py"), path / "__init__.py")
    )
    return frozenset(each for each in candidates if each.is_file())
