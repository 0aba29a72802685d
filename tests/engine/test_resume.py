"""Runs that are stopped, and what may and may not be done to an existing output."""

import errno
import json
import os
import shutil
import signal
import sys
from pathlib import Path

import pytest
import xarray as xr
from processes import (
    SLOW,
    SLOW_CHUNK,
    SLOW_FLAGS,
    SLOW_POINTS,
    assert_same_bits,
    command,
    ended,
    labelled_chunks,
    started,
    summary,
    wait_for_chunks,
)

import episweep
from episweep.cli.main import invoke
from episweep.cube.store import Store
from episweep.engine.job import Job
from episweep.version import release

RUN = f"run siqs {SLOW_FLAGS} -o map.zarr --json"
# Six chunks, of which the last reaches beyond the edge.
SMALL = {"vary": {"k": "0.1:1:37", "sigma": "0.1:1:35"}, "until": 20}
posix = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals and limits")


@pytest.fixture(scope="module")
def slow():
    return episweep.sweep("siqs", **SLOW)


@pytest.fixture(scope="module")
def small():
    return episweep.sweep("siqs", **SMALL)


@pytest.fixture
def computed(monkeypatch):
    """The size of each chunk that is computed."""
    sizes, compute = [], Job.compute

    def counting(job, values, count, cancel=None):
        sizes.append(count)
        return compute(job, values, count, cancel)

    monkeypatch.setattr(Job, "compute", counting)
    return sizes


def store_small(**changes):
    return episweep.sweep("siqs", **SMALL | {"out": "map.zarr", "workers": 1} | changes)


def files_of(folder):
    return {file: file.read_bytes() for file in Path(folder).rglob("*") if file.is_file()}


@posix
@pytest.mark.parametrize(("stop", "status"), [("SIGKILL", -9), ("SIGINT", 130)])
def test_a_stopped_run_resumes_with_other_workers(slow, stop, status, capsys):
    with started(f"{RUN} --workers 1") as process:
        wait_for_chunks("map.zarr", 2, process)
        process.send_signal(getattr(signal, stop))
        result = ended(process)
    assert result.returncode == status
    assert "Traceback" not in result.stderr
    assert ("run the same command again" in result.stderr) == (stop == "SIGINT")
    done = len(labelled_chunks("map.zarr")) * SLOW_CHUNK
    assert 0 < done < SLOW_POINTS
    assert int((xr.open_zarr("map.zarr").outcome == 0).sum()) == SLOW_POINTS - done

    assert invoke(f"{RUN} --workers 3".split()) == 0
    resumed = json.loads(capsys.readouterr().out)
    assert resumed["computed"] == SLOW_POINTS - done
    assert sum(resumed["outcomes"].values()) == SLOW_POINTS
    assert resumed["outcomes"]["pending"] == 0
    assert_same_bits("map.zarr", slow)
    assert [path.name for path in Path().iterdir()] == ["map.zarr"]
    assert not list(Path().rglob("*.partial"))


@posix
def test_a_second_run_on_one_path_is_refused(slow):
    with started(f"{RUN} --workers 1") as process:
        wait_for_chunks("map.zarr", 1, process)
        process.send_signal(signal.SIGSTOP)
        for options in (SLOW, SMALL | {"overwrite": True}):
            with pytest.raises(episweep.InputError, match="Another run is writing"):
                episweep.sweep("siqs", out="map.zarr", **options)
        process.send_signal(signal.SIGCONT)
        assert summary(ended(process))["computed"] == SLOW_POINTS
    assert_same_bits("map.zarr", slow)


@pytest.mark.parametrize("moment", ["outcome/c/1/0", "R0/c/1/0"])
def test_without_locks_the_later_run_wins(small, moment, monkeypatch):
    """Another sweep replaces the cube between a task's check and its write."""
    put, out = Store.put, f"memory://{Path.cwd().name}/map.zarr"

    def overtaken(store, contents):
        if moment in contents:
            monkeypatch.setattr(Store, "put", put)
            store_small(out=out, overwrite=True)
        put(store, contents)

    monkeypatch.setattr(Store, "put", overtaken)
    with pytest.raises(episweep.InputError, match="taken over by another run"):
        store_small(out=out, set={"gamma": 0.5})
    cube = episweep.open_cube(out)
    assert not ((cube.R0 != small.R0) & cube.R0.notnull()).any()
    assert_same_bits(store_small(out=out), small)


@posix
def test_a_write_that_the_system_refuses():
    vary = {"k": "0.1:1:400", "sigma": "0.1:1:400"}
    expected = episweep.sweep("siqs", vary, until=1)
    limit = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (50_000, 50_000))"
    result = command(
        "run siqs --vary k=0.1:1:400 --vary sigma=0.1:1:400 --until 1 -o map.zarr", limit
    )
    assert result.returncode == 2
    assert "Cannot write map.zarr: File too large" in result.stderr
    assert "Traceback" not in result.stderr
    assert not list(Path().rglob("*.partial"))
    assert not xr.open_zarr("map.zarr").outcome.any()
    assert_same_bits(episweep.sweep("siqs", vary, until=1, out="map.zarr"), expected)


def test_a_disk_that_fills_between_two_outputs_of_a_chunk(small, monkeypatch, computed):
    write_bytes = Path.write_bytes

    def filling(path, data):
        if "final_I/c/4" in path.as_posix():
            write_bytes(path, data[:100])
            raise OSError(errno.ENOSPC, "No space left on device")
        return write_bytes(path, data)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "write_bytes", filling)
        with pytest.raises(episweep.InputError, match=r"No space left.*same command again"):
            store_small()
    assert not xr.open_zarr("map.zarr").outcome[28:35].any()
    done = int((xr.open_zarr("map.zarr").outcome != 0).sum())
    computed.clear()
    assert_same_bits(store_small(), small)
    assert done >= 28 * 35
    assert sum(computed) == 37 * 35 - done


def test_missing_and_damaged_files_are_computed_again(small, computed):
    store_small()
    Path("map.zarr/final_S/c/0/0").unlink()
    Path("map.zarr/R0/c/1/0").write_bytes(b"short")
    Path("map.zarr/outcome/c/2/0").write_bytes(b"not zstd")
    Path("map.zarr/cause/c/5/0").write_bytes(b"")
    computed.clear()
    assert_same_bits(store_small(), small)
    assert sorted(computed) == [2 * 35, 7 * 35, 7 * 35, 7 * 35]


@pytest.mark.parametrize("arguments", ["info map.zarr", "check map.zarr", "plot map.zarr -o a.png"])
def test_an_unfinished_cube_can_be_read_and_says_what_is_pending(arguments, capsys):
    store_small()
    Path("map.zarr/outcome/c/1/0").unlink()
    assert invoke(arguments.split()) == 0
    lines = "".join(capsys.readouterr()).splitlines()
    assert any("pending" in line and str(7 * 35) in line for line in lines), lines


def test_a_lost_sampled_coordinate_is_drawn_again():
    options = {"vary": {"k": "0.1:1", "mu": "0.1:1:300"}, "samples": 3, "design": "lhs", "until": 1}
    episweep.sweep("siqs", out="map.zarr", **options)
    Path("map.zarr/k/c/1").unlink()
    cube = episweep.sweep("siqs", out="map.zarr", **options)
    assert_same_bits(cube, episweep.sweep("siqs", **options))


def test_a_finished_cube_is_left_alone(computed):
    store_small()
    before = files_of("map.zarr")
    computed.clear()
    store_small(vary={"k": "0.10:1.0:37", "σ": "1e-1:1:35"})
    assert not computed
    assert files_of("map.zarr") == before


def test_a_resumed_run_keeps_the_stored_chunks(computed):
    options = {"vary": {"k": "0.1:1:100", "sigma": "0.1:1:100"}, "until": 1}
    expected = episweep.sweep("siqs", out="map.zarr", workers=8, **options).load()
    assert len(computed) > 30
    Path("map.zarr/outcome/c/7/0").unlink()
    computed.clear()
    assert_same_bits(episweep.sweep("siqs", out="map.zarr", workers=1, **options), expected)
    assert computed == [300]


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"set": {"gamma": 0.2}}, "gamma"),
        ({"until": 30}, "until"),
        ({"rtol": 1e-9}, "rtol"),
        ({"keep": ["peak_I"]}, "peak_I"),
        ({"vary": {"k": "0.1:1:37", "sigma": "0.1:2:35"}}, "sigma"),
        ({"vary": {"sigma": "0.1:1:35", "k": "0.1:1:37"}}, "axes are k, sigma there"),
        ({"infected": "I"}, "infected"),
    ],
)
def test_a_different_sweep_is_refused_by_name(change, named):
    store_small()
    before = files_of("map.zarr")
    with pytest.raises(episweep.InputError, match=f"different sweep: .*{named}.*--overwrite"):
        store_small(**change)
    assert files_of("map.zarr") == before


def test_a_different_equation_is_refused_by_name():
    store_small()
    model = episweep.load_model("siqs").to_dict()
    model["equations"]["Q"] += " - 0.1*Q"
    with pytest.raises(episweep.InputError, match="equations Q"):
        episweep.sweep(episweep.load_model(model), out="map.zarr", **SMALL)


def test_a_copy_that_xarray_wrote_is_not_resumed(small):
    small.isel(k=slice(5)).to_zarr("map.zarr", consolidated=False)
    before = files_of("map.zarr")
    with pytest.raises(episweep.InputError, match="altered copy"):
        store_small()
    assert files_of("map.zarr") == before
    assert episweep.open_cube("map.zarr").sizes["k"] == 5


def test_overwrite_removes_the_cube_and_nothing_else(small):
    store_small(vary={"mu": "0.1:1:2000"})
    Path("map.zarr/notes.txt").write_text("mine")
    store_small(out="map.zarr/inner.zarr")
    assert_same_bits(store_small(overwrite=True), small)
    assert not Path("map.zarr/mu").exists()
    assert Path("map.zarr/notes.txt").read_text() == "mine"
    assert_same_bits("map.zarr/inner.zarr", small)


@pytest.mark.parametrize("kind", ["file", "folder", "download", "zarr"])
def test_what_is_not_a_cube_is_never_overwritten(kind):
    if kind == "file":
        Path("map.zarr").write_text("mine")
    elif kind == "zarr":
        xr.Dataset({"outcome": ("x", [1.0])}).to_zarr("map.zarr", consolidated=False)
    else:
        Path("map.zarr").mkdir()
        Path("map.zarr", "thesis.tex" if kind == "folder" else "film.partial").write_text("mine")
    before = files_of(".")
    with pytest.raises(episweep.InputError, match="not an episweep cube"):
        store_small(overwrite=True)
    assert files_of(".") == before


def test_an_overwrite_that_was_cut_short_leaves_no_old_chunks(small, monkeypatch):
    store_small(set={"gamma": 0.5})

    def cut_short(*_):
        Path("map.zarr/R0/zarr.json").unlink()
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr("episweep.cube.making._remove_arrays", cut_short)
        with pytest.raises(KeyboardInterrupt):
            store_small(overwrite=True)
    with pytest.raises(episweep.InputError, match="cut short"):
        episweep.open_cube("map.zarr")
    assert_same_bits(store_small(), small)


def test_a_cube_that_is_removed_during_its_run(monkeypatch):
    compute = Job.compute

    def removing(*arguments):
        shutil.rmtree("map.zarr", ignore_errors=True)
        return compute(*arguments)

    monkeypatch.setattr(Job, "compute", removing)
    with pytest.raises(episweep.InputError, match="was removed"):
        store_small()
    assert not list(Path().iterdir())


@pytest.mark.parametrize(("key", "old"), [("version", "0.0.1"), ("digest", "0badc0de")])
def test_finishing_with_other_source_warns_and_is_recorded(key, old, capsys):
    store_small()
    root = json.loads(Path("map.zarr/zarr.json").read_text())
    root["attributes"][f"episweep_{key}"] = old
    Path("map.zarr/zarr.json").write_text(json.dumps(root))
    store_small()
    assert "is left as it is" in capsys.readouterr().err
    Path("map.zarr/outcome/c/0/0").unlink()
    with pytest.warns(episweep.EpisweepWarning, match=f"begun by episweep .*{old}.* resumed by"):
        assert store_small().attrs["episweep_resumed_by"] == release()
    assert invoke(["info", "map.zarr"]) == 0
    [line] = [line for line in capsys.readouterr().out.splitlines() if "made by" in line]
    assert old in line and release() in line


@pytest.mark.filterwarnings("error::episweep.EpisweepWarning")
def test_a_cube_with_nothing_done_belongs_to_whoever_computes_it():
    made = store_small().attrs
    root = json.loads(Path("map.zarr/zarr.json").read_text())
    root["attributes"]["episweep_digest"] = "0badc0de"
    Path("map.zarr/zarr.json").write_text(json.dumps(root))
    shutil.rmtree("map.zarr/outcome/c")
    assert store_small().attrs == made


@posix
def test_a_chunk_is_labelled_only_once_its_files_would_outlast_a_crash(monkeypatch):
    """A crash keeps a file's content if that was synced, and its name if its folder was since."""
    fsync, replace = os.fsync, Path.replace
    contents, names, labels = set(), set(), []

    def syncing(descriptor):
        fsync(descriptor)
        contents.add(inode := os.fstat(descriptor).st_ino)
        names.update(x for x in Path.cwd().rglob("*") if x.parent.stat().st_ino == inode)

    def is_safe(file):
        path = (file, *file.parents[: len(file.relative_to(Path.cwd()).parts) - 1])
        return file.stat().st_ino in contents and names.issuperset(path)

    def renaming(draft, target):
        assert draft.stat().st_ino in contents
        if "outcome/c/" in target.as_posix():
            place = target.as_posix().partition("outcome/")[2]
            needed = ["zarr.json", "k/c/0", "R0/zarr.json", f"R0/{place}", f"cause/{place}"]
            labels.append((target, all(is_safe(Path.cwd() / "map.zarr" / x) for x in needed)))
        names.discard(target)
        return replace(draft, target)

    monkeypatch.setattr(os, "fsync", syncing)
    monkeypatch.setattr(Path, "replace", renaming)
    store_small()
    assert len(labels) == 6
    assert all(vouches and is_safe(label) for label, vouches in labels)


@posix
@pytest.mark.parametrize("refusal", [errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP])
def test_a_killed_job_does_not_block_a_disk_without_locks(small, refusal, monkeypatch):
    def flock(*_):
        raise OSError(refusal, os.strerror(refusal))

    store_small()
    Path("map.zarr/outcome/c/1/0").unlink()
    Path(".map.zarr.lock").write_text("1\nanother-node\n")
    monkeypatch.setattr("fcntl.flock", flock)
    assert_same_bits(store_small(), small)


def test_a_writable_folder_under_a_read_only_parent(small, monkeypatch):
    """Permissions do not bind root, so the refusal is put in by hand."""
    Path("map.zarr/lost+found").mkdir(parents=True)
    opening = os.open

    def refusing(path, flags, *rest, **named):
        if flags & os.O_CREAT and Path(path).absolute().parent == Path.cwd():
            raise OSError(errno.EROFS, "Read-only file system")
        return opening(path, flags, *rest, **named)

    monkeypatch.setattr(os, "open", refusing)
    assert_same_bits(store_small(), small)
    with Store.at("map.zarr").locked(), pytest.raises(episweep.InputError, match="Another run"):
        store_small()
    with pytest.raises(episweep.InputError, match=r"Cannot write other\.zarr: Read-only"):
        store_small(out="other.zarr")


@pytest.mark.parametrize("mine", ["peak_I/notes.txt", "peak_I/c/0", "peak_I", "mu/data.csv"])
def test_overwrite_refuses_to_take_the_name_of_a_users_file(mine):
    store_small()
    Path("map.zarr", mine).parent.mkdir(parents=True, exist_ok=True)
    Path("map.zarr", mine).write_text("mine")
    before = files_of(".")
    with pytest.raises(episweep.InputError, match=f"{mine.split('/')[0]} is not part of the cube"):
        store_small(vary={"mu": [0.1, 0.2]}, keep=["peak_I"], overwrite=True)
    assert files_of(".") == before


def test_overwrite_leaves_a_users_files_in_the_folders_of_arrays(small):
    store_small(vary={"mu": [0.1, 0.2]})
    mine = [Path("map.zarr", name) for name in ("R0/notes.txt", "R0/c/notes.txt", "mu/a.png")]
    for file in mine:
        file.write_text("mine")
    assert_same_bits(store_small(overwrite=True), small)
    assert all(file.read_text() == "mine" for file in mine)


@pytest.mark.parametrize("left", [b"", b"\0" * 900, 300], ids=["empty", "zeros", "cut"])
def test_a_cube_that_lost_its_metadata_yields_to_overwrite(small, left):
    store_small(vary={"mu": [0.1, 0.2]})
    for file in Path("map.zarr").rglob("zarr.json"):
        file.write_bytes(file.read_bytes()[:left] if isinstance(left, int) else left)
    for attempt in (store_small, lambda: episweep.open_cube("map.zarr")):
        with pytest.raises(episweep.InputError, match=r"zarr\.json is empty or cut.*--overwrite"):
            attempt()
    assert_same_bits(store_small(overwrite=True), small)
    assert not Path("map.zarr/mu").exists()


def test_another_programs_group_is_safe_even_without_its_metadata():
    xr.Dataset({"rain": ("x", [1.0])}).to_zarr("map.zarr", consolidated=False)
    Path("map.zarr/zarr.json").write_bytes(b"")
    with pytest.raises(episweep.InputError, match="not an episweep cube"):
        store_small(overwrite=True)
