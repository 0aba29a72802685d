"""Model files as they are typed, pasted and saved."""

import pickle
import warnings
from pathlib import Path

import pytest
from matplotlib.mathtext import MathTextParser

import episweep
from episweep.model.structure.assembly import system_of

CLEAN = """infected = ["I"]

[equations]
S = "-beta*S*I + phi1*I"
I = "beta*S*I - phi1*I"

[parameters]
beta = 0.5
phi1 = 2e-1

[initial]
S = 0.99
I = 0.01
"""


def load(text, encoding="utf-8"):
    Path("model.toml").write_bytes(text.encode(encoding))
    return episweep.load_model("model.toml")


def meaning(model):
    system = system_of(model)
    return system.rates, system.initial, system.defaults, system.infected


PASTED = {
    "Greek": CLEAN.replace("beta", "β").replace("phi1*", "φ₁*").replace("phi1", "ϕ1"),
    "signs": CLEAN.replace("-", "−").replace("*S", "·S").replace("*I", " × I"),
    "primes": CLEAN.replace('S = "', '"S\'" = "').replace('I = "', 'I′(t) = "'),
    "Leibniz": CLEAN.replace('S = "', '"dS/dt" = "').replace('I = "', 'dI / dt = "'),
    "starts": CLEAN.replace("S = 0", "S(0) = 0"),
    "hard spaces": CLEAN.replace(" ", "\u00a0"),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "a Markdown fence": f"```toml\n{CLEAN}```\n",
}


@pytest.mark.parametrize("way", PASTED)
def test_pasted_text_means_what_the_clean_file_does(way):
    assert meaning(load(PASTED[way])) == meaning(load(CLEAN))
    assert meaning(episweep.load_model(PASTED[way])) == meaning(load(CLEAN))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_unicode_encodings(encoding):
    assert meaning(load(PASTED["Greek"], encoding)) == meaning(load(CLEAN))


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (CLEAN.replace("beta", "β").replace("phi", "φ"), "cp1253"),
        (
            "# Zürich\n" + CLEAN.replace("*S", "·S").replace("*I", "×I").replace(" - ", " – "),
            "cp1252",
        ),
        ("# 感染症のモデル、\n" + CLEAN, "cp932"),
    ],
    ids=["Greek", "Western", "Japanese"],
)
def test_a_code_page_is_read_and_the_guess_is_said(text, encoding):
    with pytest.warns(episweep.EpisweepWarning, match="not UTF-8"):
        assert meaning(load(text, encoding)) == meaning(load(CLEAN))


def test_a_stray_byte_leaves_the_rest_as_utf8():
    Path("model.toml").write_bytes(b"# caf\xe9\n" + PASTED["Greek"].encode())
    with pytest.warns(episweep.EpisweepWarning, match="not UTF-8"):
        assert meaning(episweep.load_model("model.toml")) == meaning(load(CLEAN))


def test_a_message_shows_the_line_the_place_and_the_mend():
    with pytest.raises(episweep.InputError) as error:
        load(CLEAN.replace('"beta*S*I', '"betaSI'))
    assert str(error.value).split("\n") == [
        "model.toml, line 5: unknown name 'betaSI'.",
        '    I = "betaSI - phi1*I"',
        "         ^",
        "For a product, write beta*S*I",
    ]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("-beta", "-betta", "Did you mean 'beta'"),
        ("-beta", "-2beta", r"write 2\*beta"),
        ("-beta", "-e^2", r"exp\("),
        ("-beta", "-\\nu", "LaTeX"),
        ("0.5", "0,5", "decimal point, not a comma: 0.5"),
        ("0.5", "1/2", 'in quotes: "1/2"'),
        ("0.5", ".5", "as 0.5"),
        ("0.5", "nan", "finite"),
        ("0.5", '"2*phi1"', r"move it to \[let\]"),
        ("0.5", "0.5\nβ = 1", "'beta' twice"),
        ("0.5", "0.5\nS = 1", "both a compartment and a parameter"),
        ("0.5", "0.5\nt = 1", "both time and a parameter"),
        ("[equations]", "[equation]", "Did you mean 'equations'"),
        ('["I"]', '["i"]', "Did you mean 'I'"),
        ('["I"]', "[I]", "each name in quotes"),
        ("S = 0.99", "", "no initial value for S"),
        ("0.99", '"1 - I"', "'I' changes over time"),
        ("0.99", "0.99\ninfected = []", "above the first table"),
        ("[initial]", '[let]\na = "b"\nb = "c"\nc = "a"\n[initial]', "a -> b -> c -> a"),
        ("[initial]", '[new_infections]\nS = "1"\n[initial]', "not an infected compartment"),
        ("[equations]", "forcing_period = 0\n[equations]", "above zero"),
    ],
)
def test_faults_are_named(old, new, message):
    with pytest.raises(episweep.InputError, match=message):
        load(CLEAN.replace(old, new))


def test_a_misspelt_model_gets_the_nearest():
    load(CLEAN)
    for name, meant in [("SIQS", "siqs"), ("modle.toml", "model.toml"), ("model", "model.toml")]:
        with pytest.raises(episweep.InputError, match=f"Did you mean '{meant}'"):
            episweep.load_model(name)


def test_a_model_survives_as_a_dict_and_as_a_pickle():
    model = episweep.load_model("seirs_treatment")
    assert episweep.load_model(model.to_dict()) == model == pickle.loads(pickle.dumps(model))


def test_varying_an_unused_parameter_is_pointed_out():
    from episweep.space.build import build_space

    model = load(CLEAN.replace("0.5", "0.5\nspare = 1"))
    with pytest.warns(episweep.EpisweepWarning, match="spare is unused"):
        build_space(model, {"spare": "1,2"})
    with warnings.catch_warnings(action="error"):
        build_space(model, {"beta": "1,2"})


def test_a_notebook_shows_typeset_equations():
    model = episweep.load_model(
        {
            "equations": {"I_h": "-(mu_H + 1e-5)*I_h/(1 + I_h^2) + new_cases"},
            "let": {"new_cases": "Beta*sqrt(abs(t - 2))*(t >= 3)*min(1, exp(-t))"},
            "parameters": {"mu_H": 1, "Beta": 2},
            "initial": {"I_h": 1},
        }
    )
    latex = model._repr_latex_()
    rows = latex.removeprefix(r"$$\begin{aligned}").removesuffix(r"\end{aligned}$$").split(r" \\ ")
    assert rows[0].startswith(r"\frac{d{I}_{\mathrm{h}}}{dt} &= \frac{-\left({\mu}_{\mathrm{H}} + ")
    for row in rows:
        assert MathTextParser("path").parse(f"${row.replace('&', '')}$").width > 0
