"""Values that are expressions in other parameters."""

import pytest
from small_models import siqs_level

import episweep
from episweep import InputError

TIE = {"set": {"sigma": "k/4"}}


def test_a_tie_follows_what_is_varied_in_every_call():
    cube = episweep.sweep("siqs", {"k": [0.4, 1.2]}, **TIE)
    assert cube.final_I.values == pytest.approx(siqs_level(cube.k, cube.k / 4)[1].values)
    # R0 = 60 k/(19 (0.3 + k/4)).
    found = episweep.boundary("siqs", {"k": (0.01, 1)}, **TIE)
    assert found.invasion.item() == pytest.approx(5.7 / 55.25)
    found = episweep.sensitivity("siqs", vary=["k"], **TIE)
    assert found.elasticity.item() == pytest.approx(0.3 / 0.5)


def test_initial_values_may_be_tied_to_each_other():
    tied = {"initial_S": "100 - initial_I - initial_Q"}
    start = episweep.simulate("siqs", times=[0], vary={"initial_I": [1, 5]}, set=tied)
    assert start.S.values.ravel().tolist() == [89, 85]
    assert episweep.simulate("siqs", times=[0], set=tied | {"initial_Q": 2}).S.item() == 68


@pytest.mark.parametrize(
    ("given", "said"),
    [
        ({"k": "2*k"}, r"write k=2\*0.8"),
        ({"k": "S/10"}, "initial_S"),
        ({"k": "2*sigmma"}, "Did you mean 'sigma'"),
        ({"k": "sigma", "sigma": "k"}, "circular"),
        ({"rho": "sigma"}, "more than one"),
    ],
)
def test_refusals(given, said):
    with pytest.raises(InputError, match=said):
        episweep.sweep("siqs", {"rho": [0.1, 0.2]}, set=given)
