"""The kernel cache, shared by real processes."""

import contextlib
import errno
import os
import shutil
import sys
from pathlib import Path

import pytest
from processes import command, ended, started, summary

from episweep.kernel.simd import cache as kernel_cache

MODEL = """
infected = ["I"]
[equations]
S = "gamma*I - beta*S*I"
I = "beta*S*I - gamma*I"
[parameters]
beta = 2
gamma = 1
[initial]
S = 0.99
I = 0.01
"""


def run(cache, flags="", prelude="", **variables):
    Path(cache).parent.joinpath("sis.toml").write_text(MODEL)
    return started(
        f"run sis.toml --json {flags}",
        prelude,
        cwd=Path(cache).parent,
        env=os.environ | {"EPISWEEP_CACHE_DIR": str(Path(cache).absolute())} | variables,
    )


def checked(process, level=0.5):
    """What a run said, once its answer is known to be right: I = 1 - gamma/beta."""
    result = ended(process)
    assert summary(result)["values"]["final_I"] == pytest.approx(level, rel=1e-7)
    return result.stderr


@pytest.fixture(scope="module")
def filled(tmp_path_factory):
    """A cache that three processes filled at once, and what each of them said."""
    cache = tmp_path_factory.mktemp("shared") / "cache"
    with contextlib.ExitStack() as stack:
        processes = [stack.enter_context(run(cache)) for _ in range(3)]
        return cache, [checked(process) for process in processes]


@pytest.fixture
def cache(filled):
    """The filled cache, put back afterwards. It stays at its path, which compiled code may hold."""
    shutil.copytree(filled[0], "saved")
    saved = Path("saved").absolute()
    yield filled[0]
    shutil.rmtree(filled[0])
    shutil.copytree(saved, filled[0])


def model_files(cache):
    """The files of the kernel that was compiled first, which is the model's own."""
    source = min(cache.rglob("*.py"), key=lambda file: file.stat().st_mtime_ns)
    return [file for file in source.parent.rglob("*") if file.is_file()]


def test_processes_that_fill_an_empty_cache_compile_each_part_once(filled):
    lines = (line for text in filled[1] for line in text.splitlines())
    said = [line for line in lines if not line.startswith("Waiting")]
    assert said
    assert all(line.startswith("Compiling") for line in said)
    assert len(said) == len(set(said))


def test_another_value_does_not_compile(cache):
    with run(cache, "--set beta=4") as process:
        assert checked(process, 0.75) == ""


def test_damaged_machine_code_is_never_run(cache):
    file = max(model_files(cache), key=lambda file: file.stat().st_size)
    data = bytearray(file.read_bytes())
    data[2000::50] = bytes(byte ^ 0xFF for byte in data[2000::50])
    file.write_bytes(data)
    # Numba would keep the new code there, beyond the reach of the digest.
    elsewhere = Path("numba").absolute()
    with run(cache, NUMBA_CACHE_DIR=str(elsewhere)) as process:
        assert checked(process).count("Compiling") == 1
    assert file.exists()
    assert not list(elsewhere.rglob("*.nb?"))


@pytest.mark.skipif(sys.platform == "win32", reason="needs flock")
def test_a_disk_without_locks_keeps_code_and_never_waits(monkeypatch, capsys):
    def flock(*_):
        raise OSError(errno.ENOSYS, "Function not implemented")

    def load_afresh():
        monkeypatch.setattr(kernel_cache, "_loaded", {})
        return kernel_cache.load("def entry(address):\n    pass\n", ("entry",), "it")["entry"]

    monkeypatch.setattr("fcntl.flock", flock)
    monkeypatch.setenv("EPISWEEP_CACHE_DIR", str(Path("cache").absolute()))
    assert not load_afresh().cache_hits
    [code] = Path("cache").rglob("*.nbc")
    code.parents[1].with_suffix(".lock").write_text("1\nanother-node\n")  # as a killed job's
    assert load_afresh().cache_hits
    code.write_bytes(code.read_bytes()[:100])
    assert [load_afresh().cache_hits for _ in range(2)] == [0, 1]
    assert capsys.readouterr().err.count("Compiling") == 2
    assert not list(Path("cache").glob("*.partial"))


# Permissions do not bind root, so the process itself refuses to write there.
READ_ONLY = """
import os, sys
def refuse(event, given):
    writing = event == "open" and given[2] & (os.O_WRONLY | os.O_RDWR | os.O_CREAT)
    if writing or event in ("os.mkdir", "os.remove", "os.rename", "os.rmdir", "shutil.rmtree"):
        inside = str(given[0]).startswith(os.environ["EPISWEEP_CACHE_DIR"])
        if inside and not (event == "os.mkdir" and os.path.isdir(given[0])):
            raise OSError(30, "Read-only file system", str(given[0]))
sys.addaudithook(refuse)
"""


def test_a_read_only_cache_does_not_stop_a_run(cache):
    before = {file: file.read_bytes() for file in cache.rglob("*") if file.is_file()}
    with run(cache, prelude=READ_ONLY) as process:
        said = checked(process)
    assert "Compiling" not in said
    assert "set EPISWEEP_CACHE_DIR" in said
    assert {file: file.read_bytes() for file in cache.rglob("*") if file.is_file()} == before


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_a_kill_while_compiling_leaves_a_usable_cache(cache):
    for file in model_files(cache):
        file.unlink()
    with run(cache) as process:
        assert process.stderr.readline().startswith("Compiling")
        process.kill()
    with run(cache) as process:
        assert checked(process).count("Compiling") == 1


def test_bad_input_is_refused_before_any_compiling():
    environment = os.environ | {"EPISWEEP_CACHE_DIR": str(Path("cache").absolute())}
    Path("file").touch()
    result = command("run siqs --vary k=0.1:1:5 -o file/map.zarr", env=environment)
    assert result.returncode == 2
    assert result.stderr.startswith("Error: Cannot write file/map.zarr")
    assert not Path("cache").exists()
