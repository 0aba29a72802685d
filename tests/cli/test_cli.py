"""The command line of `episweep run`: its summary, its streams and its exit status."""

import json
import signal
import sys
from pathlib import Path

import pytest
from processes import command, ended, started

from episweep.cli.commands import cli
from episweep.cli.main import invoke
from episweep.engine.job import Job
from episweep.kernel.integrate.settings import SOLVERS, Settings

# R0 = k * 60/19 / 0.6, which passes 1 at k = 0.19.
RUN = "run siqs --vary k=0.1,0.15,0.3,0.6,0.9"


@pytest.fixture
def run(capsys):
    def run(arguments):
        status = invoke(arguments.split())
        return status, *capsys.readouterr()

    return run


def test_the_summary(run):
    status, out, _ = run(f"{RUN} -o map.zarr")
    lines = [line.split() for line in out.splitlines()]
    assert status == 0
    assert lines[0][:3] == ["5", "points", "in"] and lines[0][-1] == "second)"
    assert lines[1:] == [
        ["disease_free", "2", "40.00%"],
        ["endemic", "3", "60.00%"],
        ["Cube:", "map.zarr"],
    ]
    assert run(f"{RUN} -o map.zarr")[1].startswith("5 points, 0 of them computed now\n")


def test_json_is_one_object_and_counts_a_resumed_cube_in_full(run):
    for computed in (5, 0):
        summary = json.loads(run(f"{RUN} -o map.zarr --json")[1])
        assert (summary["points"], summary["computed"]) == (5, computed)
        counts = {name: count for name, count in summary["outcomes"].items() if count}
        assert counts == {"disease_free": 2, "endemic": 3}


@pytest.mark.parametrize("out", ["", "-o one.zarr"])
def test_one_point_shows_its_values(run, out):
    assert json.loads(run(f"run siqs --json {out}")[1])["values"]["R0"] == pytest.approx(80 / 19)
    assert "4.2105263" in run(f"run siqs {out}")[1]


def test_a_run_to_a_time_is_not_called_undecided(run):
    status, out, _ = run(f"{RUN} --until 0.01")
    assert status == 0
    assert "ran to the end" in out and "undecided" not in out
    assert "For the long-run outcomes, leave that out" in out
    assert json.loads(run(f"{RUN} --until 0.01 --json")[1])["causes"]["until_reached"]


def test_a_number_may_be_arithmetic(run):
    assert json.loads(run("simulate siqs --until 2*7 --json")[1])["until"] == 14


def test_a_dry_run(run):
    status, out, _ = run(f"{RUN} -o map.zarr --plot map.png --dry-run")
    assert status == 0
    rows = [line.split()[0] for line in out.splitlines()[1:]]
    assert rows == ["points", "chunks", "disk", "memory", "time"]
    assert not list(Path().iterdir())


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("run siqss", "siqs"),
        ("run siqs --vary sigm=0.1:1:5", "Did you mean 'sigma'"),
        ("run siqs --set I=3", "initial_I"),
        ("run siqs --keep peak_J", "Unknown output"),
        ("run unstarted.toml", "initial"),
        ("run siqs --set initial_I=-1", "negative"),
        ("run siqs --vary k=", "empty"),
        ("run siqs --vary k=0.1:1:0", "empty"),
        ("run siqs --vary k=1:0.1:5", "backward"),
        ("run siqs --vary k", "NAME=RANGE"),
        ("run siqs --vary k=0.1:1", "--samples"),
        ("run siqs --vary k=1,2 --vary k=3,4", "twice"),
        ("run siqs --vary k=1,2 --set k=3", "Keep one"),
        ("run siqs --until nan", "until"),
        ("run siqs --until long", "--until: 'long' is not a number"),
        ("run siqs --set k=1,sigma=2", "Repeat --set"),
        ("run siqs --vary k=0.1:1:5,σ=1,2", "Repeat --vary"),
        ("simulate siqs --until 5 --of J -o course.png", "Unknown output 'J'"),
        ("simulate siqs --until 5 --of I", "Add -o"),
        (f"{RUN} --plot map.png --at gamma=1", "Choose from: k"),
        ("run siqs --solver euler", "Unknown solver"),
        ("run siqs --workers 0", "workers"),
        ("run siqs --workers 1.5", "workers"),
        ("run siqs --starts 0", "starts"),
        ("run siqs --scheduler nonsense", "Cannot reach"),
        ("run siqs -o unstarted.toml/map.zarr", "Cannot write"),
        ("run siqs -o unstarted.toml --overwrite", "never overwritten"),
        ("run siqs -o . --overwrite", "never overwritten"),
        ("run siqs -o map.csv", "episweep export"),
        (f"run siqs -o {'x' * 300}", "Cannot write"),
        ("run siqs -o unknown://map", "Cannot use"),
        (f"{RUN} -o map.zarr --plot map.gif", ".png"),
        (f"{RUN} -o map.zarr --plot unstarted.toml/map.png", "Cannot write"),
    ],
)
def test_bad_input_gets_one_message_before_any_compiling(run, arguments, message, monkeypatch):
    monkeypatch.setattr(Job, "compile", None)
    Path("unstarted.toml").write_text(
        'infected = ["I"]\n[equations]\nS = "-S*I"\nI = "S*I - I"\n[initial]\nS = 1\n'
    )
    status, out, err = run(arguments)
    assert (status, out) == (2, "")
    assert err.startswith("Error: ") and err.count("Error: ") == 1
    assert message in err
    assert [path.name for path in Path().iterdir()] == ["unstarted.toml"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("rnu siqs", "Did you mean 'run'"),
        ("sweep siqs", "Did you mean 'run'"),
        ("run siqs --untl 3", "--until"),
        ("run", "MODEL"),
        ("run siqs --k 3", "--set NAME=VALUE"),
        ("run siqs --set k=3 sigma=1", "repeat it"),
        ("simulate siqs --plot course.png", "figure with -o"),
    ],
)
def test_a_slip_in_the_command_itself(run, arguments, message):
    status, _, err = run(arguments)
    assert status == 2
    assert message in err


@pytest.mark.parametrize("name", ["", *cli.commands])
def test_every_help_has_an_example(run, name):
    status, out, _ = run(f"{name} --help")
    assert status == 0
    assert f"  episweep {name}" in out
    assert name or "...\n" not in out.partition("Commands:")[2]


def test_help_gives_the_solvers_and_the_defaults_as_they_are():
    helps = {flag.name: flag.help for flag in cli.commands["run"].params if flag.name != "model"}
    assert all(solver in helps["solver"] for solver in SOLVERS)
    for name in ("rtol", "max_steps"):
        assert float(helps[name].split()[-1].rstrip("]")) == getattr(Settings(), name)


def test_help_and_a_sweep_import_only_what_they_need():
    listing = "import atexit, sys; atexit.register(lambda: print(*sys.modules, file=sys.stderr))"
    unwanted = {"xarray", "pandas", "matplotlib", "zarr", "distributed", "scipy.stats"}
    assert not unwanted & set(command("run siqs", listing).stderr.split())
    imported = set(command("run --help", listing).stderr.split())
    assert "click" in imported
    assert not (unwanted | {"numpy", "numba", "sympy", "dask"}) & imported


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_ctrl_c_ends_a_call_that_never_returns_to_python():
    stuck = (
        "import episweep.cli.main as m, time\n"
        "def stuck():\n"
        "    while True:\n"
        "        try: print(flush=True); time.sleep(1000)\n"
        "        except KeyboardInterrupt: pass\n"
        "m.invoke = stuck"
    )
    with started("", stuck) as process:
        process.stdout.readline()
        process.send_signal(signal.SIGINT)
        result = ended(process)
    assert result.returncode == 130
    assert "run the same command again" in result.stderr


def test_ctrl_c_while_the_command_loads():
    interrupt = (
        "import sys\n"
        "def interrupt(event, arguments):\n"
        "    if event == 'import' and arguments[0] == 'click': raise KeyboardInterrupt\n"
        "sys.addaudithook(interrupt)"
    )
    result = command("models", interrupt)
    assert result.returncode == 130
    assert "Traceback" not in result.stderr
