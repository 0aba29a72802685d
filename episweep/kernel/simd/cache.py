"""Compiling generated modules, and keeping the machine code in the user's cache folder."""

import atexit
import contextlib
import ctypes
import functools
import hashlib
import importlib.util
import os
import shutil
import sys
import tempfile
import threading
import time
import uuid
from collections.abc import Callable
from pathlib import Path
from types import ModuleType

import filelock
import numba
import platformdirs
from numba.core.ccallback import CFunc
from numba.core.sigutils import normalize_signature

from episweep.errors import note, warn
from episweep.files import DRAFT, probe
from episweep.kernel.simd.block import ENTRY
from episweep.kernel.simd.fingerprint import fingerprint
from episweep.kernel.simd.lanes import OPTIONS

_lock = threading.RLock()
_loaded: dict[str, dict[str, CFunc]] = {}
_seconds: list[float] = []


def cache_folder() -> Path:
    """Where compiled kernels are kept."""
    return Path(os.environ.get("EPISWEEP_CACHE_DIR") or platformdirs.user_cache_dir("episweep"))


def load(source: str, entries: tuple[str, ...], what: str) -> dict[str, CFunc]:
    """The compiled entry points of a module, from the cache if they are there."""
    with _lock:
        key = f"{source}\n{entries}"
        if key not in _loaded:
            began = time.perf_counter()
            name = f"kernel_{fingerprint(source, entries)}"
            try:
                _loaded[key] = _load_in(cache_folder() / name, source, entries, what)
            except OSError as error:
                spare = _spare_folder(f"{cache_folder()}: {error.strerror or error}")
                with contextlib.suppress(OSError):  # Numba will not read a folder it cannot write
                    shutil.copytree(cache_folder() / name, spare / name)
                    for folder in (spare / name, spare / name / "__pycache__"):
                        folder.chmod(0o700)
                _loaded[key] = _load_in(spare / name, source, entries, what)
            _seconds.append(time.perf_counter() - began)
        return _loaded[key]


def seconds_compiling() -> float:
    """The time that this process has spent on compiling and loading kernels."""
    return sum(_seconds)


def shared(module: str, function: str, what: str) -> CFunc:
    """A solver that serves every model, compiled the first time that any model needs it."""
    source = (
        "from episweep.kernel.simd.block import block_at\n"
        f"from episweep.kernel.integrate.{module} import {function}\n\n\n"
        f"def entry(address):\n    {function}(block_at(address))\n"
    )
    return load(source, ("entry",), what)["entry"]


@functools.cache
def callable_from_python(entry: CFunc) -> Callable[[int], None]:
    """An entry point as a function of a block's address. ctypes releases the GIL for the call."""
    return ctypes.CFUNCTYPE(None, ctypes.c_void_p)(entry.address)


@functools.cache
def _spare_folder(reason: str) -> Path:
    warn(
        f"Cannot write the kernel cache at {reason}. Kernels that it lacks are compiled in each "
        "run; set EPISWEEP_CACHE_DIR to a writable folder."
    )
    folder = tempfile.mkdtemp(prefix="episweep-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return Path(folder)


def _load_in(folder: Path, source: str, entries: tuple[str, ...], what: str) -> dict[str, CFunc]:
    folder.parent.mkdir(parents=True, exist_ok=True)
    probe(folder.parent)
    # Numba's cache is not safe against two writers. A soft lock would outlive a job that is killed.
    lock = filelock.FileLock(folder.with_suffix(".lock"), fallback_to_soft=False)
    try:
        held = lock.acquire(timeout=2)
    except filelock.Timeout:
        note(f"Waiting for another process to compile {what}...")
        held = lock.acquire()
    except OSError:  # no locks, as on many shared disks
        return _load_unlocked(folder, source, entries, what)
    with held:
        return _load_alone(folder, source, entries, what)


def _load_unlocked(
    folder: Path, source: str, entries: tuple[str, ...], what: str
) -> dict[str, CFunc]:
    """Work in a private copy, and move it into place if anything had to be compiled."""
    private = folder.with_name(f"{uuid.uuid4().hex}{DRAFT}")
    copy = private / folder.name
    try:
        private.mkdir()
        with contextlib.suppress(OSError):  # a copy that is not whole fails its digest
            shutil.copytree(folder, copy)
        compiled = _load_alone(copy, source, entries, what)
        if not all(entry.cache_hits for entry in compiled.values()):
            with contextlib.suppress(OSError):
                folder.rename(private / "replaced")
            with contextlib.suppress(OSError):  # another process was quicker
                copy.rename(folder)
        return compiled
    finally:
        shutil.rmtree(private, ignore_errors=True)


def _load_alone(folder: Path, source: str, entries: tuple[str, ...], what: str) -> dict[str, CFunc]:
    """Load from a folder that nobody else writes. Numba would run damaged code unchecked."""
    seal = folder / "sha256"
    if not (seal.is_file() and seal.read_bytes() == _digest(folder)):
        note(f"Compiling {what}, once for all later runs...")
        shutil.rmtree(folder, ignore_errors=True)
        folder.mkdir()
        (folder / "kernel.py").write_text(source, "utf-8")
    (folder / "__pycache__").mkdir(exist_ok=True)
    probe(folder / "__pycache__")  # before Numba's own probe, which can hang on Windows
    module = _import(folder)
    compiled = {entry: _compiled(getattr(module, entry)) for entry in entries}
    if not all(entry.cache_hits for entry in compiled.values()):
        seal.write_bytes(_digest(folder))
    return compiled


def _compiled(function: Callable[[int], None]) -> CFunc:
    """As `numba.cfunc(cache=True)`, but always cached beside the source, under its digest."""
    compiled = CFunc(function, normalize_signature(ENTRY), locals={}, options=dict(OPTIONS))
    # The user's own choice, or NUMBA_CACHE_DIR, would put the machine code elsewhere.
    chosen = numba.config.CACHE_LOCATOR_CLASSES
    numba.config.CACHE_LOCATOR_CLASSES = "InTreeCacheLocator"
    try:
        compiled.enable_caching()
    finally:
        numba.config.CACHE_LOCATOR_CLASSES = chosen
    compiled.compile()
    return compiled


def _import(folder: Path) -> ModuleType:
    spec = importlib.util.spec_from_file_location(f"episweep_{folder.name}", folder / "kernel.py")
    assert spec and spec.loader
    module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def _digest(folder: Path) -> bytes:
    digest = hashlib.sha256()
    for path in sorted(folder.rglob("*")):
        if path.is_file() and path.name != "sha256":
            digest.update(path.name.encode() + path.read_bytes())
    return digest.hexdigest().encode()
