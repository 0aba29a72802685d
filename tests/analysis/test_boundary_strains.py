"""The boundaries of one strain among several, and branches as a table, against closed forms."""

import numpy as np
import pandas as pd
import pytest
from small_models import model

import episweep
from episweep import InputError
from episweep.model.structure.assembly import system_of
from episweep.model.structure.strains import strain_holding


def superinfection():
    """Strain 1 also takes hosts from strain 2, which the start leaves out."""
    equations = {
        "S": "I1 + I2 - b1*S*I1 - 4*S*I2",
        "I1": "b1*(S + s*I2)*I1 - I1",
        "I2": "4*S*I2 - s*b1*I1*I2 - I2",
    }
    return model(equations, {"b1": 2, "s": 0.2}, {"S": 0.99, "I1": 0.01, "I2": 0}, "I1 I2")


def test_a_strain_invades_the_one_that_is_established():
    found = episweep.boundary(superinfection(), {"b1": (0.5, 6)}, {"s": [0, 0.2]}, strain="I1")
    assert found.invasion.values == pytest.approx([4, 1 / (0.25 + 0.2 * 0.75)], rel=1e-6)
    assert found.eradication.values == pytest.approx(found.invasion.values, rel=1e-6)
    assert found.oscillation_crossings.values.tolist() == [0, 0]
    # Beside strain 1 alone, S = 1/b1, and strain 2 grows at 4/b1 - s (b1 - 1) - 1.
    found = episweep.boundary(superinfection(), {"b1": (0.5, 6)}, strain="I2", plot="lost.png")
    assert found.invasion.item() == pytest.approx(np.roots([0.2, 0.8, -4]).max(), rel=1e-6)
    assert found.invasion_side.item() == -1


def test_a_strain_holds_its_latent_and_its_coinfected():
    equations = {
        "S": "1 - S*(A + B + 2*C) - S",
        "E": "S*(A + C) - 2*E",
        "A": "E - A*(B + C) - A",
        "B": "S*(B + C) - B*(A + C) - B",
        "C": "A*(B + C) + B*(A + C) - C",
    }
    system = system_of(model(equations, {}, dict.fromkeys(equations, 0.1), "E A B C"))
    assert strain_holding(system, "A") == ("E", "A", "C")
    assert strain_holding(system, "B") == ("B", "C")
    with pytest.raises(InputError, match="where several strains meet"):
        strain_holding(system, "C")
    with pytest.raises(InputError, match="'S' is none"):
        strain_holding(system, "S")


def test_the_branches_are_written_as_a_table():
    episweep.boundary("sirs_power", {"k": (1, 8)}, {"tau": [0.1, 0.2]}, branches="branches.csv")
    table = pd.read_csv("branches.csv")
    endemic = table[table.kind == "endemic"]
    per_head = endemic.k * endemic.S / (1 + 0.5 * endemic.S**2 + 0.1 * endemic.I**2)
    assert per_head.values == pytest.approx(0.48 + endemic.tau.values, rel=1e-6)
    assert set(endemic.stable) == {True, False}
    fold = table[(table.kind == "fold") & (table.tau == 0.1)]
    assert fold[["k", "R0"]].values.ravel() == pytest.approx([2.735237, 0.54339], rel=1e-5)
