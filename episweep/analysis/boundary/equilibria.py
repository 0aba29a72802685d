"""The equilibria on a batch of lines, in which the `along` parameter is the one that moves."""

import functools

import numpy as np
import sympy as sp

from episweep.analysis.boundary.lines import Lines
from episweep.dynamics.equilibria import Equilibria
from episweep.dynamics.margins import NEUTRAL
from episweep.dynamics.stability import leading_rates
from episweep.model.structure.totals import resting_totals


class LineEquilibria(Equilibria):
    def __init__(self, lines: Lines) -> None:
        super().__init__(lines.reduced, lines.values, lines.along.name, lines.along.size)
        self.lines, self.along = lines, lines.along

    @functools.cached_property
    def hosts_can_vanish(self) -> bool:
        """Whether nothing flows into an empty population, and no conserved total keeps it up."""
        system = self.system
        empty = dict.fromkeys(system.states, sp.S.Zero)
        rates = (system.without_infection(rate).xreplace(empty) for rate in system.rates.values())
        return not resting_totals(system).pivots and all(rate in (0, sp.nan) for rate in rates)

    def with_totals(self, line: np.ndarray, value: np.ndarray, state: np.ndarray) -> np.ndarray:
        """States scaled to the conserved totals of other places."""
        return resting_totals(self.system).rescaled(state.T, self.lines.own_start(line, value).T).T

    def stability(self, line: np.ndarray, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """What `leading_rates` gives, less the margin: positive just where a state is unstable."""
        if not len(line):  # under seasons there never are any, and the rates need a time
            return np.zeros(0), np.zeros(0)
        lead, ringing = leading_rates(self.jacobians(line, point))
        return lead - NEUTRAL, ringing - NEUTRAL
