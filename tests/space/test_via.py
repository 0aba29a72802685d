"""R0 as an input, against the closed forms of the built-in models."""

import shlex

import numpy as np
import pytest
from small_models import labels, model, siqs_level

import episweep
from episweep import EpisweepWarning, InputError
from episweep.cli.main import invoke
from episweep.model.structure.assembly import system_of
from episweep.outputs.via import solved_via
from episweep.space.via import Via


def solved(loaded, parameter, targets, target="R0"):
    values = {target: np.array(targets, float)}
    return solved_via(system_of(loaded), Via(target, parameter), values, len(targets), None)


def sis(beta, parameters, **more):
    return model(
        {"I": f"({beta})*(1 - I)*I - gamma*I"}, {"gamma": 1} | parameters, {"I": 0.01}, **more
    )


def test_r0_is_the_axis_and_the_parameter_is_stored():
    cube = episweep.sweep("siqs", {"R0": [0.5, 2, 4], "sigma": [0.1, 0.3]}, via="k", out="r0.zarr")
    assert cube.k.dims == ("R0", "sigma")
    r0, level = siqs_level(cube.k, cube.sigma)
    assert r0.values == pytest.approx(cube.R0.broadcast_like(r0).values, rel=1e-12)
    assert cube.final_I.values == pytest.approx(level.clip(0).values, rel=1e-6)
    assert episweep.check(cube, "k*60/(19*(0.3 + sigma)) > 1").passed
    assert episweep.sweep("r0.zarr").k.equals(cube.k)
    for given in (cube, "r0.zarr"):
        command = episweep.check(given, "R0 > 3").example_command.values[0]
        assert invoke(shlex.split(command)[1:]) == 0


def test_a_value_beyond_reach_fails_its_point():
    with pytest.warns(EpisweepWarning, match="At 1 of 2 points, no value of the --via"):
        cube = episweep.sweep("siqs", {"R0": [2, 9]}, via="sigma")
    assert labels(cube, "cause") == ["none", "unreachable"]
    assert labels(cube) == ["endemic", "failed"]
    assert cube.sigma.values == pytest.approx([48 / 38 - 0.3, np.nan], nan_ok=True)
    assert np.isnan(cube.final_I[1])


def test_a_share_stays_from_0_to_1():
    found = solved(sis("4*(1 - e*p)", {"e": 0.75, "p": 0.2}), "p", [0.5, 1, 2, 4, 5])
    assert found == pytest.approx([np.nan, 1, 2 / 3, 0, np.nan], nan_ok=True)


def test_a_hump_is_climbed_and_a_jump_is_no_solution():
    hump = sis("3*exp(-((T - 29)/2)^2)", {"T": 20})
    assert abs(solved(hump, "T", [2.999, 3.001]) - 29) == pytest.approx(
        [2 * np.sqrt(np.log(3 / 2.999)), np.nan], nan_ok=True
    )
    assert solved(sis("b + (b > 2)", {"b": 1}), "b", [0, 2.5, 4]) == pytest.approx(
        [0, np.nan, 3], nan_ok=True
    )


def test_the_model_s_own_r0_is_the_one_that_is_meant():
    own = sis("beta", {"beta": 2}, let={"R0": "(beta/gamma)^2"})
    assert solved(own, "beta", [9]) == pytest.approx([3])
    assert solved(own, "beta", [9], "R0_ngm") == pytest.approx([9])


def test_it_serves_the_other_calls():
    held = {"set": {"R0": 2}, "via": "k"}
    courses = episweep.simulate("siqs", times=[500], **held)
    assert (courses.k.item(), courses.I.item()) == pytest.approx((0.38, siqs_level(0.38, 0.3)[1]))
    found = episweep.sensitivity("siqs", of="R0", **held).elasticity.squeeze()
    assert found.sel(parameter=["R0", "sigma"]).values == pytest.approx([1, 0], abs=1e-8)
    assert episweep.boundary("siqs", {"beta": (1, 5)}, **held).k.item() == pytest.approx(0.38)
    with pytest.raises(InputError, match="R0 changes along sigma"):
        episweep.boundary("siqs", {"sigma": (0.1, 1)}, **held)


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"vary": {"R0": [1, 2]}}, "--via"),
        ({"via": "k"}, "needs a value to reach"),
        ({"via": "k", "set": {"R0": 2, "k": 1}}, "cannot be varied or set"),
        ({"via": "kk", "set": {"R0": 2}}, "no parameter 'kk'"),
        ({"without": "final_I"}, "--without takes R0"),
    ],
)
def test_refusals(options, said):
    with pytest.raises(InputError, match=said):
        episweep.sweep("siqs", **options)


def test_a_cube_without_r0_is_still_checked_and_resumed():
    cube = episweep.sweep("siqs", {"k": [0.1, 0.8]}, without="R0", out="plain.zarr")
    assert "R0" not in cube
    assert "R0" not in episweep.sweep("plain.zarr")
    assert int(episweep.check(cube).agree) == 2
    with pytest.raises(InputError, match="without"):
        episweep.sweep("siqs", {"k": [0.1, 0.8]}, out="plain.zarr")
