"""Running episweep in processes of its own, and comparing the cubes that they leave."""

import contextlib
import json
import subprocess
import sys
import time
from pathlib import Path

import xarray as xr

# 16 chunks, each slow enough that a run can be caught half-way.
SLOW = {"vary": {"k": "0.05:1:64", "sigma": "0.05:1.5:64"}, "until": 100, "step": 0.002}
SLOW_FLAGS = "--vary k=0.05:1:64 --vary sigma=0.05:1.5:64 --until 100 --step 0.002"
SLOW_POINTS, SLOW_CHUNK = 4096, 256
# Only a hung process ever takes this long.
PATIENCE = 300


@contextlib.contextmanager
def started(arguments, prelude="", **options):
    """The running command. `prelude` is Python code that its process runs first."""
    # A test runner in the background would hand down an ignored SIGINT.
    code = (
        f"import signal; signal.signal(signal.SIGINT, signal.default_int_handler)\n{prelude}\n"
        "from episweep.cli.main import main; main()"
    )
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    command = [sys.executable, "-c", code, *arguments.split()]
    with subprocess.Popen(command, **pipes | options) as process:
        try:
            yield process
        finally:
            process.kill()


def ended(process):
    out, err = process.communicate(timeout=PATIENCE)
    return subprocess.CompletedProcess(process.args, process.returncode, out, err)


def command(arguments, prelude="", **options):
    with started(arguments, prelude, **options) as process:
        return ended(process)


def summary(result):
    assert result.returncode == 0, result.stderr
    return json.loads(result.stdout)


def wait_until(condition):
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.005)


def labelled_chunks(cube):
    """The files of a cube's outcomes. Each is the last of its chunk to be written."""
    files = Path(cube, "outcome", "c").rglob("*")
    return sorted(file for file in files if file.name.isdigit() and file.is_file())


def wait_for_chunks(cube, count, process):
    wait_until(lambda: len(labelled_chunks(cube)) >= count or process.poll() is not None)
    assert process.poll() is None, ended(process).stderr


def assert_same_bits(cube, expected):
    """A stored cube is read by plain xarray."""
    cube = cube if isinstance(cube, xr.Dataset) else xr.open_zarr(cube, chunks=None)
    assert set(cube.variables) == set(expected.variables)
    for name, variable in expected.variables.items():
        assert cube[name].dims == variable.dims, name
        assert cube[name].to_numpy().tobytes() == variable.to_numpy().tobytes(), name
