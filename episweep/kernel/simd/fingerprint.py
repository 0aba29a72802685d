"""The key under which machine code is cached: a digest of all that was compiled into it.

Numba notices a change to an entry point's own file only. It also freezes the functions and
constants that the file imports, so the key follows those imports all the way down.
"""

import ast
import functools
import hashlib
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path

import llvmlite
import numba

import episweep
from episweep.kernel.simd.host import CPU, FEATURES

_ROOT = Path(episweep.__file__).parent.parent


def fingerprint(source: str, entries: Sequence[str]) -> str:
    """Differs whenever the machine code of a module's entry points could."""
    toolchain = [sys.version, numba.__version__, llvmlite.__version__, CPU, FEATURES]
    imported = (_text(path) for path in imported_files(source))
    everything = "\0".join([*toolchain, *entries, source, *imported])
    return hashlib.sha256(everything.encode()).hexdigest()[:24]


def imported_files(source: str) -> list[Path]:
    """The files of episweep that some source imports, directly or through one another."""
    found = list(_direct_imports(source))
    for path in found:
        found += [other for other in _direct_imports(_text(path)) if other not in found]
    return sorted(found)


@functools.cache
def _text(path: Path) -> str:
    return path.read_text("utf-8")


@functools.lru_cache(maxsize=256)
def _direct_imports(source: str) -> tuple[Path, ...]:
    modules = (name for name in _imported_names(source) if name.startswith("episweep."))
    paths = (_ROOT.joinpath(*name.split(".")).with_suffix(".py") for name in modules)
    return tuple(dict.fromkeys(path for path in paths if path.is_file()))


def _imported_names(source: str) -> Iterator[str]:
    # Compiled code sees only a module's globals, so imports within functions do not count.
    for statement in ast.parse(source).body:
        if isinstance(statement, ast.Import):
            yield from (alias.name for alias in statement.names)
        elif isinstance(statement, ast.ImportFrom):
            yield str(statement.module)
            yield from (f"{statement.module}.{alias.name}" for alias in statement.names)
