"""Every command on a model with strata, against SciPy and NumPy."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.integrate import solve_ivp
from stratified import AGE_SIR, AGES, CONTACTS, PEOPLE, age_sir, changed, kinds

import episweep
from episweep.cli.main import invoke
from episweep.model.language.write import to_toml

pytestmark = pytest.mark.filterwarnings("error::episweep.errors.EpisweepWarning")

U = "u[[20,40)]"


def solved(times, **changes):
    """The courses, as (compartment, age, time)."""
    rates, start, _ = age_sir(**changes)
    found = solve_ivp(rates, (0, times[-1]), start, "DOP853", times, rtol=1e-11, atol=1e-12)
    return found.y.reshape(3, 3, -1)


def test_a_stored_sweep_has_strata_as_dimensions_and_repeats_from_its_cube():
    pd.DataFrame(CONTACTS, AGES, AGES).to_csv("contacts.csv")
    model = AGE_SIR | {"parameters": AGE_SIR["parameters"] | {"C[i,j]": {"file": "contacts.csv"}}}
    Path("ages.toml").write_text(to_toml(model))
    run = ["run", "ages.toml", "--vary", "u[2]=0.2:0.8:3", "--set", "C[1,40+]=3", "--until", "60"]
    assert invoke([*run, "--keep", "final_attack,final_I[3]", "-o", "ages.zarr"]) == 0
    Path("contacts.csv").unlink()
    cube = episweep.open_cube("ages.zarr")
    assert cube.final_S.dims == (U, "age")
    assert cube.age.values.tolist() == AGES
    assert cube.episweep_format == 2
    contacts = CONTACTS.copy()
    contacts[0, 2] = 3
    for u in cube[U].values:
        point, changes = cube.sel({U: u}), {"u": [1, u, 0.6], "contacts": contacts}
        _, I, R = solved([60], **changes)[..., 0]
        assert point.final_R.values == pytest.approx(R, rel=1e-5)
        assert float(point["final_I[40+]"]) == pytest.approx(I[2], rel=1e-5)
        assert float(point.final_attack) == pytest.approx(R.sum() / PEOPLE.sum(), rel=1e-5)
        assert float(point.R0) == pytest.approx(age_sir(**changes)[2])
    xr.testing.assert_equal(episweep.sweep("ages.zarr"), cube.load())
    assert invoke(["info", "ages.zarr"]) == 0
    episweep.export(cube, "ages.nc")
    xr.testing.assert_equal(episweep.open_cube("ages.nc").load(), cube)
    episweep.export(cube, "ages.csv")
    table = pd.read_csv("ages.csv")
    assert table.age.tolist() == AGES * 3
    assert table.final_S.values == pytest.approx(cube.final_S.values.ravel())


def test_show_keeps_the_indices_and_says_which_are_rows():
    text = repr(episweep.show(AGE_SIR, set={"C[1,2]": 7}))
    assert "S[i]' = -force[i]*S[i]" in text
    assert "Its rows are i (age), and its columns j (age)" in text
    assert "C[0-19,j] = 9, 7, 0.5" in text
    assert "into I[i]: force[i]*S[i]" in text
    assert "I[40+]" not in text
    stages = episweep.show(kinds(60)["stages"])
    assert (stages.R0_value, stages["balance"]["rate"]) == (pytest.approx(2), "0")


def test_show_notices_hosts_that_leak_between_groups():
    leaky = changed(AGE_SIR, equations={"R[i]": "sum(j, C[i,j]*(R[j] - R[i]))"})
    with pytest.warns(episweep.EpisweepWarning, match="order of each table's indices"):
        episweep.show(leaky)


def test_courses_have_strata_before_time():
    times, values = [0, 20, 50], {"u": [1, 1, 0.5], "scale_C": 1.2, "initial_R": 0}
    courses = episweep.simulate(AGE_SIR, times=times, vary={"beta": [0.05]}, set=values, keep="Rt")
    changes = {"u": values["u"], "contacts": 1.2 * CONTACTS}
    assert courses.I.dims == ("beta", "age", "t")
    assert courses.I.values[0] == pytest.approx(solved(times, **changes)[1], rel=1e-6)
    assert courses.Rt.values[0, 0] == pytest.approx(age_sir(**changes)[2], rel=1e-3)


def test_elasticities_of_one_entry_and_of_a_whole_array():
    found = episweep.sensitivity(AGE_SIR, vary=["C", "u", "C[1,2]"]).elasticity.squeeze()
    contacts = CONTACTS.copy()
    contacts[0, 1] *= 1 + 1e-6
    entry = np.log(age_sir(contacts=contacts)[2] / age_sir()[2]) / 1e-6
    assert found.values == pytest.approx([1, 1, entry], rel=1e-4)


def test_the_threshold_along_a_scale_and_a_check_of_it():
    critical = 1 / age_sir()[2]
    with pytest.warns(episweep.EpisweepWarning, match="burn out"):
        found = episweep.boundary(AGE_SIR, along={"scale_C": (0.1, 2)})
    assert float(found.invasion.squeeze()) == pytest.approx(critical, rel=1e-6)
    cube = episweep.sweep(AGE_SIR, vary={"R0": [0.5, 2]}, via="scale_C")
    assert cube.scale_C.values == pytest.approx(critical * cube.R0.values)
    assert episweep.check(cube).claim_disagree.sum() == 0
    claim = f"scale_C*scale_u > {critical}"  # R0 is in proportion to each, and one is left at 1
    assert episweep.check(cube, threshold=claim).claim_agree.sum() == 2


@pytest.mark.parametrize("via", ["u", "u[1]"])
def test_a_share_in_a_table_is_solved_for_between_0_and_1(via):
    """Closed form: R0 = 4*(1 - u), though the spectral radius is also 6 at u = 2.5."""
    model = changed(
        kinds(1)["eliminated susceptibles"],
        equations={"I[i]": "beta*(1 - u[i])*(1 - I[i])*I[i] - gamma*I[i]"},
        parameters={"u[i]": 0.5, "C[i,j]": None, "N[i]": None},
    )
    with pytest.warns(episweep.EpisweepWarning, match="no value of the --via"):
        cube = episweep.sweep(model, vary={"R0": [1, 6]}, via=via, until=1)
    assert cube[via].values == pytest.approx([0.75, np.nan], nan_ok=True)


@pytest.mark.parametrize(
    ("along", "factor"), [("scale_b", 0.5), ("b", 1), ("b[1]", 1), ("N", 0.5), ("initial_S", 0.5)]
)
def test_branches_are_followed_along_a_table_or_an_entry(along, factor):
    """Closed form: b*I*(N - I) = 1 has a fold at b*N**2 = 4."""
    model = {
        "infected": ["I"],
        "strata": {"town": {"size": 1, "indices": ["i"]}},
        "flows": {"S[i] -> I[i]": "b[i]*S[i]*I[i]**2", "I[i] -> S[i]": "I[i]"},
        "parameters": {"b[i]": 0.5, "N[i]": 1},
        "initial": {"S[i]": "N[i]", "I[i]": 0.01},
    }
    found = episweep.boundary(model, along={along: (1, 10)})
    fold = 4 / 1.01**2 / factor if "b" in along else (4 / factor) ** 0.5 - 0.01
    assert float(found.eradication) == pytest.approx(fold, rel=1e-6)
