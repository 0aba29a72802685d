"""The findings page, as a quick run writes it and as it is committed, against known values.

The numbers are SciPy's at a tolerance of 1e-11, or closed forms.
"""

import re
import runpy
import tomllib
import warnings
from pathlib import Path

import numpy as np
import pytest

from episweep.cli.main import invoke

ROOT = Path(__file__).parents[2]
EXPERIMENTS = ROOT / "experiments"
CLAIMS = tomllib.loads((EXPERIMENTS / "claims.toml").read_text(encoding="utf-8"))


@pytest.fixture(scope="module")
def quick_run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("experiments")
    with pytest.MonkeyPatch.context() as patch, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The intervals of .* are too wide")
        patch.syspath_prepend(EXPERIMENTS)
        patch.setattr("sys.argv", ["run.py", "--quick", str(folder)])
        runpy.run_path(str(EXPERIMENTS / "run.py"), run_name="__main__")
    return folder


@pytest.fixture(scope="module", params=["quick", "committed"])
def page(request):
    folder = request.getfixturevalue("quick_run") if request.param == "quick" else ROOT / "docs"
    return (folder / "findings.md").read_text(encoding="utf-8").replace("\\*", "*")


def section(page, heading):
    (found,) = (x for x in re.split(r"\n#+ ", page) if x.replace("`", "").startswith(heading))
    return found


def rows(page, heading):
    lines = re.findall(r"^\| (.*) \|$", section(page, heading), re.MULTILINE)
    return {first: rest for first, *rest in (line.split(" | ") for line in lines)}


def numbers(text):
    """Those that stand alone, unlike the digit of R0 or I(4)."""
    found = re.findall(r"(?<![\w(.])-?\d+(?:,\d{3})*(?:\.\d+)?(?:e-?\d+)?", text)
    return [float(x.replace(",", "")) for x in found]


@pytest.mark.parametrize(
    ("heading", "claim", "computed", "verdict"),
    [
        ("siqs\n", "Figure 5.1", [0.63158], "holds"),
        ("siqs\n", "E* of figure 5.2", [32.89762, 8.24855, 3.53509], "close"),
        ("siqs\n", "I* of the reduced system, at figure 5.2", [8.24855], "**refuted"),
        ("siqs_sat", "Figure 5.1", [0.8 / 81], "holds"),
        ("siqs_sat", "Figure 5.2", [4, 32, 64], "holds"),
        ("siqs_sat", "E* is stable provided V1 > V2", [0.1, 0.755, 0.9], "not needed"),
        ("sirs\n", "R0 of figures 1 and 2", [0.73284, 3.54873], "holds"),
        ("sirs\n", "E* of figure 2", [5.01039, 8.42951, 0.89475], "close"),
        ("sirs_prop", "R0 of figure 1", [4.7 / (3.1 * 2.58)], "holds"),
        ("sirs_prop", "R0 of figure 2", [4.7 / (3.1 * 2.88)], "close"),
        ("sirs_prop", "Treatment makes the disease fade", [0.611], "not needed"),
        ("sirs_prop", "I* of equation (7), at β = 12", [0.44023], "**refuted"),
        ("seirs", "E peaks higher and sooner than I", [52.09, 1.1, 38.44, 8.4], "holds"),
        ("seirs", "Keeping p in (0.5, 1) avoids an epidemic", [91.2793, 46.79], "**refuted"),
        ("Quarantine", "Halving σ raises I*, in %", [34.44], "close"),
        ("Quarantine", "Halving α raises I*, in %", [7.584], "close"),
        ("Quarantine", "Halving β raises I*, in %", [37.07], "close"),
    ],
)
def test_the_papers_numbers(page, heading, claim, computed, verdict):
    _, text, said = rows(page, heading)[claim]
    assert numbers(text) == pytest.approx(computed, rel=2e-5)
    assert said.startswith(verdict)


@pytest.mark.parametrize("model", CLAIMS)
def test_true_claims_hold_and_false_ones_are_refuted(page, model):
    found = rows(page, model + "\n")
    for claim in CLAIMS[model]:
        assert found[claim["name"]][-1] == ("holds" if claim["true"] else "**refuted**")


def test_the_lyapunov_functions(page):
    verdicts = [row[-1] for row in rows(page, "Lyapunov").values()][1:]
    # The second rises at under 1% of its points, which a quick run need not hold.
    del verdicts[1]
    assert verdicts == ["holds", "**refuted**", "holds", "holds", "**refuted**"]


def test_only_the_power_law_persists_below_its_threshold(page):
    found = rows(page, "Threshold maps")
    for model in CLAIMS:
        _, disagree, _, invasion, eradication = found[f"`{model}`"]
        assert invasion == "under 1e-6"
        assert (disagree != "0") == (float(eradication) < 1) == (model == "sirs_power")


def siqs_level(k, sigma=0.3, alpha=0.3, beta=4):
    """I* from S = leave (1 + beta I)/(k - alpha leave) and the balance of the population."""
    leave = 0.3 + sigma
    s = leave / (k - alpha * leave)
    return (6 - 0.1 * s) / (0.1 * s * beta + 0.2 + 0.3 * sigma / 0.7)


def test_the_ranking_of_the_levers_is_that_of_the_closed_form(page):
    assert rows(page, "Quarantine")["Elasticity"][:3] == ["-0.5409", "-0.5392", "-0.1618"]
    stretches = {k: x for k, x in rows(page, "Where the ranking").items() if " to " in k}
    assert len(stretches) > 2
    for span, (ranking,) in stretches.items():
        for k in numbers(span):
            halved = {"σ": {"sigma": 0.15}, "α": {"alpha": 0.15}, "β": {"beta": 2}}
            levels = {letter: siqs_level(k, **values) for letter, values in halved.items()}
            assert " > ".join(sorted(levels, key=levels.get, reverse=True)) == ranking


def test_no_start_escapes_the_saturated_equilibrium(page):
    _, *found = rows(page, "Is siqs_saturated").values()
    reached, *others = (numbers(count)[0] for (count,) in found)
    assert reached > 100
    assert others[:4] == [0, 0, 0, 0]


def test_the_bistable_region_opens_where_the_incidence_turns_down_in_s(page):
    assert {5.03364, 2.735237, 0.543} <= set(numbers(section(page, "Where is sirs_power")))
    alphas, onsets = (np.array(x, float) for x in rows(page, "Where is sirs_power").values())
    for p, is_falling in ((onsets, True), (onsets - 0.01, False)):
        assert ((alphas * (p - 1) * (5 / 0.29) ** p > 1) == is_falling).all()


def test_the_treatment_that_eradicates_brings_r0_to_one(page):
    p, theta = (np.array(x, float) for x in rows(page, "What treatment").values())
    mu, sigma = 5e-5, 0.143
    leaving = (mu + sigma) * (mu + 0.0025 + theta) - sigma * (1 - p) * theta
    assert 0.12 * 0.002 * sigma / (mu * leaving) == pytest.approx(1, rel=1e-4)


def test_the_incidence_forms_invade_where_their_slopes_say(page):
    found, s, leave = rows(page, "Incidence"), 5 / 0.29, 0.58
    slopes = {"Bilinear": s, "Capasso-Serio": s, "Proportional mixing": 2, "Yuan-Li": 1}
    slopes |= {"Pathak et al.": s / (1 + s / 2), "Adebimpe et al.": s / (1 + s**2 / 2)}
    for form, slope in slopes.items():
        assert float(found[form][3]) == pytest.approx(leave / slope, rel=5e-4)
    _, r0, level, invasion, _, bifurcation = found["Liu-Levin-Iwasa"]
    assert (r0, invasion, bifurcation) == ("0", "none", "backward")
    assert float(level) > 1


def test_a_run_makes_the_figures_of_the_docs(quick_run):
    shown = re.findall(r"\(img/(.*)\)", (quick_run / "findings.md").read_text(encoding="utf-8"))
    assert {path.name for path in (quick_run / "img").iterdir()} == {"map.png", *shown}
    assert all((ROOT / "docs" / "img" / name).is_file() for name in ("map.png", *shown))


def test_the_demo_makes_its_own_folder():
    text = (EXPERIMENTS / "demo.toml").read_text(encoding="utf-8")
    assert tomllib.loads(text)["vary"] == {"k": "0.05:1:1000", "sigma": "0.05:1.5:1000"}
    Path("demo.toml").write_text(text.replace(":1000", ":10"), encoding="utf-8")
    assert invoke(["run", "demo.toml", "--overwrite"]) == 0
    assert Path("output/map.png").is_file()
    assert Path("output/map.zarr/zarr.json").is_file()
