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

_IMPORT = re.compile(r"^(?:from ([\w.]+) import (\([^)]*\)|.*)|import ([\w.]+))", re.MULTILINE)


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
    packages = {name.partition(".")[0] for name in (module, __name__)}
    found, waiting = {module}, [module]
    while waiting:
        new = {name for name in _imports(waiting.pop()) if name.partition(".")[0] in packages}
        waiting += new - found
        found |= new
    return hashlib.sha256("".join(map(_source, sorted(found))).encode()).hexdigest()


@cache
def _imports(module: str) -> set[str]:
    """The modules that a module imports at its top, which are therefore loaded."""
    names = set()
    for source, members, whole in _IMPORT.findall(_source(module)):
        names |= {source or whole, *(f"{source}.{each}" for each in re.findall(r"\w+", members))}
    return names & sys.modules.keys()


@cache
def _source(module: str) -> str:
    return Path(sys.modules[module].__file__ or "").read_text(encoding="utf-8")
