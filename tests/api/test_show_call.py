"""`show` and its LaTeX and diagram, [about], and the other small calls."""

import os
import re
import shutil
import subprocess
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
import sympy as sp
import xarray as xr
from figures import SIS
from stratified import AGE_SIR

import episweep
from episweep.cli.main import invoke
from episweep.model.structure.arrows import arrows_of

NASTY = r"50% & \input{nothing} $x_1^$ #~ <b>\N</b> é ρ 日本"
ABOUT = f"""time_unit = "days"
{SIS}
[let]
cases = "beta*S*I/N"
[about]
"β" = {{ label = "transmission rate", unit = "1/day", source = "assumed", range = "0.2:2:10" }}
gamma = {{ range = "0.1:0.3", source = '{NASTY}' }}
I = {{ label = "infectious", unit = "people" }}
S = {{ label = '{NASTY}' }}
cases = {{ unit = "people/day" }}
"""
BRANCHING = {
    "infected": ["A", "I", "V"],
    "equations": {
        "S": "b - k*S*V - mu*S",
        "A": "p*k*S*V - (g + mu)*A",
        "I": "(1 - p)*k*S*V + g*A - d*I",
        "V": "n*d*I - c*V",
    },
    "parameters": {"b": 1, "k": 0.1, "mu": 0.1, "p": 0.3, "g": 0.2, "d": 0.5, "n": 20, "c": 3},
    "initial": {"S": 10, "A": 0, "I": 0, "V": 1},
}


def needs(program):
    is_missing = not shutil.which(program) and not os.environ.get("CI")
    return pytest.mark.skipif(is_missing, reason=f"{program} is not on the PATH")


def test_r0_and_its_matrices_are_sympy_objects():
    found = episweep.show(BRANCHING)
    b, k, mu, p, g, d, n, c = sp.symbols("b k mu p g d n c")
    # A virion infects k*S/c cells, of which a share reaches I and bursts into n virions.
    assert sp.simplify(found.R0 - k * b / mu / c * n * (1 - p + p * g / (g + mu))) == 0
    assert found.matrix_rows == ["A", "I", "V"] and found["V"] == found.V
    assert found.V.tolist() == [[g + mu, 0, 0], [-g, d, 0], [0, -n * d, c]]
    offspring = np.array((found.F * found.V.inv()).subs(BRANCHING["parameters"]), float)
    assert np.abs(np.linalg.eigvals(offspring)).max() == pytest.approx(found.R0_value)
    assert "V[I, A] = -g" in repr(found)


def test_a_stand_in_becomes_sympys_own_function():
    model = SIS.replace("beta*S*I/N", "max(beta, 0.3)*S^q*I/N").replace("N = 1", "N = 4\nq = 0.5")
    found = episweep.show(model)
    values = episweep.load_model(model).parameters | {"beta": 0.1}
    assert float(found.R0.subs(values)) == pytest.approx(0.3 * 2 / 4 / 0.5)


def test_the_key_of_the_code_names_what_the_code_does():
    key, _, code = episweep.show("siqs").code.partition("\n\n")
    names = re.findall(r"^# (\S+):", key, re.MULTILINE)
    assert len(names) > 3 and all(re.search(rf"\b{re.escape(x)}(?!\d)", code) for x in names)


@needs("pdflatex")
@pytest.mark.parametrize(
    "model", [ABOUT, AGE_SIR, SIS.replace("gamma", "récup").replace("beta*", "(t < 9)*sqrt(beta)*")]
)
def test_the_latex_compiles(model):
    Path("model.tex").write_text(episweep.show(model).latex, "ascii")
    flags = ["-halt-on-error", "-interaction=batchmode", "-no-shell-escape", "-draftmode"]
    status = subprocess.run(["pdflatex", *flags, "model.tex"], capture_output=True).returncode
    log = Path("model.log").read_text("latin-1")
    assert status == 0 and "Overfull" not in log, log[-1500:]


def test_the_latex_has_the_formulas_and_the_table(capsys):
    assert invoke(["show", ABOUT, "--latex", "--set", "beta=2"]) == 0
    text = capsys.readouterr().out
    assert r"R_0 = \frac{{\beta}}{{\gamma} + {\mu}} = 4" in text
    assert r"${\beta}$ & transmission rate & $2$ & 1/day & 0.2:2:10 & assumed" in text
    assert r"\input" not in text


def test_the_arrows_add_up_to_the_equations():
    arrows = {(x.giver, x.taker): x for x in arrows_of(episweep.load_model(BRANCHING))}
    assert {ends: x.rate for ends, x in arrows.items()} == {
        (None, "S"): "b",
        ("S", "A"): "k*p*S*V",
        ("S", "I"): "k*(1 - p)*S*V",
        ("A", "I"): "g*A",
        ("I", "V"): "d*n*I",
        ("S", None): "mu*S",
        ("A", None): "mu*A",
        ("I", None): "d*I",
        ("V", None): "c*V",
    }
    assert [ends for ends, x in arrows.items() if x.is_production] == [("I", "V")]
    mixed = AGE_SIR | {"equations": {"R[i]": "-gamma*R[i]"}}
    assert [x[:3] for x in arrows_of(episweep.load_model(mixed))] == [
        ("S", "I", "force[i]*S[i]"),
        ("I", "R", "gamma*I[i]"),
        ("R", None, "gamma*R"),
    ]


@needs("dot")
def test_the_diagram_keeps_text_as_text():
    episweep.show(ABOUT, diagram="flow.svg")
    texts = [one.text for one in ElementTree.parse("flow.svg").findall(".//{*}text")]
    assert NASTY in [text.replace("\xa0", " ") for text in texts] and "γ" in texts
    with pytest.raises(episweep.InputError, match="exists"):
        episweep.show(ABOUT, diagram="flow.svg")


def test_without_graphviz_the_mend_works(monkeypatch):
    monkeypatch.setenv("PATH", "")
    with pytest.raises(episweep.InputError, match=r"NAME\.dot"):
        episweep.show(SIS, diagram="flow.svg")
    episweep.show(SIS, diagram="flow.dot")
    assert [path.name for path in Path().iterdir()] == ["flow.dot"]


def test_labels_and_units_reach_the_cube_and_its_figure():
    episweep.sweep(ABOUT, ["beta"], until=1, keep="peak_time_I,total_cases", out="a.zarr")
    cube = xr.open_zarr("a.zarr", decode_timedelta=False)
    np.testing.assert_allclose(cube.beta, np.linspace(0.2, 2, 10))
    units = {
        name: one.attrs["units"] for name, one in cube.variables.items() if "units" in one.attrs
    }
    assert units == {
        "beta": "1/day",
        "final_I": "people",
        "peak_time_I": "days",
        "total_cases": "people",
    }
    assert cube.final_I.long_name == "final value of infectious"
    ax = episweep.plot("a.zarr", of="final_I", out="a.png")
    assert ax.get_xlabel() == r"transmission rate ${\beta}$ (1/day)"
    assert ax.get_ylabel() == "final infectious ${I}$ (people)"
    panels = episweep.plot(episweep.simulate(ABOUT, 1), out="b.png")
    assert panels[1].get_xlabel() == "time $t$ (days)"


def test_labels_added_later_need_no_new_run():
    plain = ABOUT.partition("[about]")[0].replace('time_unit = "days"', "")
    episweep.sweep(plain, {"beta": "0.2:2:10"}, out="a.zarr")
    written = Path("a.zarr/final_I/c/0").stat().st_mtime_ns
    assert episweep.sweep(ABOUT, "beta", out="a.zarr").final_I.units == "people"
    assert episweep.load_model("a.zarr") == episweep.load_model(episweep.convert(ABOUT))
    assert Path("a.zarr/final_I/c/0").stat().st_mtime_ns == written


def test_a_bare_name_takes_its_range(capsys):
    assert episweep.boundary(ABOUT, "beta").invasion == pytest.approx(0.5)
    assert "ST" in episweep.sensitivity(ABOUT, vary=["gamma"], samples=64)
    assert "elasticity" in episweep.sensitivity(ABOUT, vary=["gamma"], method="elasticity")
    assert invoke(["run", ABOUT, "--vary", "mu"]) == 2
    assert "mu=FROM:TO:POINTS" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ('[about]\nbta = { label = "x" }', "Did you mean 'beta'"),
        ('[about]\nbeta = { units = "x" }', "Did you mean 'unit'"),
        ("[about]\nbeta = { range = [0, 1] }", 'in quotes, as "0.1:1"'),
        ('[about]\nI = { range = "0:1" }', "no parameter"),
        ('time_unit = "day"', "above the first table"),
    ],
)
def test_slips_in_about(line, message):
    with pytest.raises(episweep.InputError, match=message):
        episweep.load_model(f"{SIS}{line}\n")
