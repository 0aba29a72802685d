"""SBML events that make a value jump, recur or are triggered by the state. x' = k, from x = 0."""

import re

import pytest
from sbml_parts import delay, event, load, parameters, rate, sbml

import episweep

# The events, and x at the times 0, 2 and 10, worked out by hand from the SBML specification.
CASES = {
    "a reset that recurs": ([event("e", "x >= 3", x="0")], [0, 2, 1]),
    "one event that triggers another": (
        [event("f", "x > 4", u="1"), event("g", "u > 0", k="2")],
        [0, 2, 16],
    ),
    "a trigger that holds at the start": (
        [event("e", "x < 1", x="x + 50"), event("f", "x < 2", at_start=True, k="2")],
        [0, 4, 20],
    ),
    "a time that is reached, and one that is passed": (
        [event("e", "time >= 2", x="x + 1"), event("f", "time > 2", x="10*x")],
        [0, 3, 38],
    ),
    "values from before simultaneous events": (
        [event("e", "time >= 3", x="k"), event("f", "time >= 3", k="x")],
        [0, 2, 22],
    ),
    "values from the trigger of a delayed event": (
        [event("e", "time >= 2", delay("3"), x="x + time")],
        [0, 2, 9],
    ),
    "a calendar": ([event("e", "rem(time, 4) >= 3", x="x + ceil(time/2)")], [0, 2, 16]),
}


@pytest.mark.filterwarnings("ignore:The condition")
def test_jumps_follow_the_specification():
    # One model holds all the cases, each with ids of its own, so that it is compiled once.
    parts = [
        re.sub(r'(?<=[ "])([xkuefg])(?=" | </ci>|">)', rf"\g<1>{count}", part)
        for count, (events, _) in enumerate(CASES.values())
        for part in (parameters(x=0, k=1, u=0), rate("x", "k"), *events)
    ]
    course = episweep.simulate(load(sbml(*parts)), times=[0, 2, 10])
    for count, (case, (_, expected)) in enumerate(CASES.items()):
        assert course[f"x{count}"].values == pytest.approx(expected), case
