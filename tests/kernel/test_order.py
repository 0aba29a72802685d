"""The order of each adaptive step, with its Lawson factor, when it is held to one length."""

import numpy as np
import pytest
from small_models import model, scipy_course

from episweep.dynamics.fate.paths import Paths
from episweep.kernel.codegen.program import program_of
from episweep.kernel.integrate.batch import Recording
from episweep.kernel.integrate.settings import Settings
from episweep.model.structure.assembly import system_of

# Short enough for the leading term of the error to show in a few steps, above rounding.
END = 0.5
SYSTEM = system_of(model({"I": "I*(S - 1)", "S": "S*(1 + t/20 - I)"}, {}, {"I": 4, "S": 0.1}))


def errors(solver, stiff, counts):
    exact = scipy_course(
        lambda t, y: [y[0] * (y[1] - 1), y[1] * (1 + t / 20 - y[0])], [4, 0.1], [END], max_step=0.01
    )
    start, everyone = SYSTEM.start({}, len(counts)), np.arange(len(counts))
    paths = Paths(program_of(SYSTEM), Settings(solver), {}, start, 0.0, None)
    paths.aim(END)
    batch = paths.batch
    batch["h_next"][:] = batch["longest"][:] = END / counts
    batch["strictness"][:], batch["pause"][:] = 1e-30, np.inf  # so that every step is accepted
    batch.advance(everyone, 1, stiff, Recording(), False)
    np.testing.assert_array_equal(batch["steps"], counts)
    return np.linalg.norm(batch["y"] - exact, axis=0)


@pytest.mark.parametrize(
    ("solver", "stiff", "order", "counts"),
    [
        ("rk4", False, 4, [4, 8, 16]),
        ("dp5", False, 5, [6, 8, 12, 16]),
        ("vern7", False, 7, [4, 6, 8]),
        ("vern7", True, 4, [32, 48, 64]),
    ],
    ids=["rk4", "dp5", "vern7", "RODAS"],
)
def test_the_order_is_that_of_the_method(solver, stiff, order, counts):
    found = errors(solver, stiff, np.array(counts))
    assert -np.polyfit(np.log(counts), np.log(found), 1)[0] == pytest.approx(order, abs=0.2)
