"""Equations with no TOML mean what the same model file does."""

import contextlib
import warnings
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import episweep
from episweep import EpisweepWarning, InputError
from episweep.cli.main import invoke
from episweep.model.structure.assembly import system_of

SIR = {
    "equations": {"S": "-beta*S*I/N", "I": "beta*S*I/N - gamma*I", "R": "gamma*I"},
    "let": {"N": "S + I + R"},
    "parameters": {"beta": 0.5, "gamma": 0.25},
    "initial": {"S": 990, "I": 10, "R": 0},
}
PLAIN = """dS/dt = -beta*S*I/N
I' = beta*S*I/N - gamma*I
dR/dt = gamma*I
N = S + I + R
beta = 0.5
gamma = 1/4
S(0) = 990
I(0) = 10
R(0) = 0
"""
WRITTEN = {
    "plain": PLAIN,
    "one line": PLAIN.strip().replace("\n", "; "),
    "a paper": """Equations:
        dS(t)/dt = −β·S(t)·I(t)/N(t),   (1)
        ∂I/∂t = β·S(t)·I(t)/N(t)
                − γ·I(t),               (2)
        Ṙ = γ·I(t).
        N(t) = S(t) + I(t) + R(t)
        Values:
        - β = 0.5, γ = 2.5×10⁻¹   # per day
        S(0) = 1000 − I(0), I(0) = 10, R(0) = 0
    """,
    "code-like": """% an SIR model
        dSdt = -beta*S*I/N;
        dI = beta*S*I/N - ...
             gamma*I;  % the infected
        dR_dt = gamma*I  // recovered
        N = S + I + R; beta = .5; gamma = 0.25
        S = 990; I = 10; R = 0
    """,
    "XPP": """# sir.ode
        par beta=0.5,gamma=0.25
        init S=990 I=10, R=0
        N=S+I+R
        S'=-beta*S*I/N
        dI/dt=beta*S*I/N-\\
        gamma*I
        R'=gamma*I
        @ total=100
        done
    """,
    "Berkeley Madonna": """METHOD RK4
        STOPTIME = 100
        {An SIR model,
         closed}
        d/dt(S) = -beta*S*I/N ; where N = everyone
        d/dt (I) = beta*S*I/N - gamma*I
        d/dt(R) = gamma*I
        INIT S = 990
        INIT I = 10
        init R = 0
        N = S + I + R
        beta = 0.5 {per day}
        gamma = 0.25
    """,
}


def meaning(model):
    system = system_of(episweep.load_model(model))
    return system.rates, system.initial, system.defaults


@pytest.mark.parametrize("way", WRITTEN)
def test_a_list_of_equations_is_a_model(way):
    has_settings = way in ("XPP", "Berkeley Madonna")
    with (
        pytest.warns(EpisweepWarning, match="solver") if has_settings else contextlib.nullcontext()
    ):
        assert meaning(WRITTEN[way]) == meaning(SIR)


def test_convert_makes_a_model_file_of_it():
    Path("sir.txt").write_text("infected = I\n" + PLAIN)
    assert invoke(["convert", "sir.txt", "-o", "sir.toml"]) == 0
    assert '[let]\nN = "S + I + R"' in Path("sir.toml").read_text()
    assert meaning("sir.toml") == meaning(SIR)
    assert episweep.load_model("sir.toml").infected == ("I",)


def test_s0_is_a_start_but_r0_is_not():
    text = PLAIN.replace("(0)", "0")
    assert episweep.load_model(text).to_dict()["initial"] == {"S": "S0", "I": "I0", "R": "R0"}
    with pytest.raises(InputError, match=r"no initial value for R.*R\(0\) = 0"):
        episweep.load_model(text.replace("R0 = 0", "R0 = 2"))


def test_a_death_rate_named_like_a_derivative_stays_a_parameter():
    model = episweep.load_model(PLAIN.replace("- gamma*I", "- (gamma + dI)*I") + "dI = 0.1")
    assert model.parameters["dI"] == 0.1


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("0.5", "0.5\nβ = 2", "line 6: 'β' is given twice"),
        ("0.5", "0.5\nthe rate of contact", "line 6: .* start the line with #"),
        ("0.5", "70 %", "line 5(?s:.*)decimal: 0.7"),
        ("0.5", "2.5 × 10−4", "2.5e-4"),
        ("0.5", "0.5\nf(x) = 2*x", "any function out in full"),
        ("990", "20,000", "20000"),
        ("= gamma*I", "= gama*I", "line 3(?s:.*)Did you mean 'gamma'"),
        ("dR/dt = gamma*I", r"\frac{dR}{dt} &= \gamma I \\", r"plain text: gamma\*I"),
    ],
)
def test_faults_are_named(old, new, message):
    with pytest.raises(InputError, match=message):
        episweep.load_model(PLAIN.replace(old, new))


SOURCES = {
    "R": "sir <- function(t, y, p) {\n  dS <- -beta*S*I\n  list(c(dS))\n}\n",
    "Python": "import numpy as np\ndef sir(y, t):\n    S, I = y\n    dSdt = -beta*S*I\n",
    "MATLAB": "function dy = sir(t, y)\n  dy(1) = -beta*y(1)*y(2);\nend\n",
}


@pytest.mark.parametrize("language", SOURCES)
def test_source_code_is_shown_a_form_that_is_read(language):
    Path("sir.code").write_text(SOURCES[language])
    with pytest.raises(InputError, match=f"is {language} code") as error:
        episweep.load_model("sir.code")
    example = "\n".join(x for x in str(error.value).split("\n") if x.startswith("  "))
    assert episweep.load_model(example).infected == ("I",)


PIECES = [*"=;,#%{}()-+*\\\n S0", "S'", "S(0)", "init ", "dS", "(t)", "infected", "d/dt(", "..."]


@settings(max_examples=500, derandomize=True, deadline=None, database=None)
@given(st.lists(st.sampled_from(PIECES), max_size=12).map("".join))
def test_any_further_text_gives_a_model_or_a_message(text):
    try:
        with warnings.catch_warnings(action="ignore"):
            assert "I" in episweep.load_model(PLAIN + text).compartments
    except InputError as error:
        assert str(error).startswith("The model")
