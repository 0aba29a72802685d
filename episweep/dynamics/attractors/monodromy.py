"""The map that takes a state once round a cycle, and its derivative: the monodromy matrix.

States have a row for each compartment, in the model's order, and the points last.
"""

import threading
from dataclasses import dataclass

import numpy as np

from episweep.dynamics.fate.solve import integrate
from episweep.dynamics.margins import ABSENT_NUDGE, MONODROMY_NUDGE, WIDE_NUDGE
from episweep.kernel.codegen.program import program_of
from episweep.model.structure.roles import structure_of
from episweep.model.symbolic.evaluate import Values, select
from episweep.model.symbolic.system import System

# A share of a lap that is no round one.
_OFF_THE_SECTION = 0.0731


@dataclass(frozen=True)
class Flow:
    system: System
    rtol: float
    cancel: threading.Event | None

    @property
    def rows(self) -> list[int]:
        """The compartments of the matrix, which are all but the sinks."""
        sinks = structure_of(self.system).sinks
        return self.system.rows(name for name in self.system.rates if name not in sinks)

    @np.errstate(all="ignore")
    def linearised(
        self,
        values: Values,
        state: np.ndarray,
        begin: np.ndarray,
        span: np.ndarray,
        share: float = MONODROMY_NUDGE,
    ) -> tuple[np.ndarray, np.ndarray]:
        """The state after a span of time; and, points first, how it changes with the start.

        Changes are relative, and come from central differences. An empty compartment is given a
        trace. What that does to the others is left out, as it moves no multiplier.
        """
        rows, count = self.rows, state.shape[1]
        empty, size = state[rows] == 0, state[rows].sum(axis=0)
        nudge = np.where(empty, ABSENT_NUDGE * size, share * state[rows])
        starts = np.repeat(state[:, None], 1 + 2 * len(rows), axis=1)
        for place, row in enumerate(rows):
            starts[row, 1 + 2 * place] += nudge[place]
            starts[row, 2 + 2 * place] -= np.where(empty[place], 0.0, nudge[place])
        owners = np.tile(np.arange(count), starts.shape[1])
        ends = integrate(
            program_of(self.system),
            self.rtol,
            select(values, owners),
            starts.reshape(len(state), -1),
            (begin[owners], (begin + span)[owners]),
            self.cancel,
        ).final.reshape(starts.shape)
        end, changes = ends[:, 0], ends[rows, 1::2] - ends[rows, 2::2]
        changes /= np.where(end[rows] == 0, size, end[rows])[:, None]
        changes /= np.where(empty, ABSENT_NUDGE, 2 * share)
        changes[(end[rows] != 0)[:, None] & empty] = 0.0
        return end, changes.transpose(2, 0, 1)

    def round_a_cycle(
        self, values: Values, state: np.ndarray, begin: np.ndarray, lap: np.ndarray, pieces: int
    ) -> np.ndarray:
        """The monodromy matrix, as a product: each piece contracts less, and keeps its digits."""
        if self.system.has_triggers:
            # The state may lie on a trigger, where a nudge would decide whether it fires.
            span = begin, (begin := begin + _OFF_THE_SECTION * lap)
            program = program_of(self.system)
            state = integrate(program, self.rtol, values, state, span, self.cancel).final
        rows, first = self.rows, state
        product = np.eye(len(rows))
        for piece in range(pieces):
            span = begin + lap * piece / pieces, lap / pieces
            # Richardson's rule allows wide differences, which magnify the solver's noise less.
            _, wider = self.linearised(values, state, *span, 2 * WIDE_NUDGE)
            state, wide = self.linearised(values, state, *span, WIDE_NUDGE)
            product = (4 * wide - wider) / 3 @ product
        # A trough that is deeper than a float can hold has lost the cycle.
        product[((state[rows] == 0) & (first[rows] > 0)).any(axis=0)] = np.nan
        return np.asarray(product)
