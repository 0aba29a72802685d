"""What is known of each point of a batch, filled in as the points finish."""

from dataclasses import dataclass, fields, replace

import numpy as np

from episweep.kernel.codegen.program import Program
from episweep.outcomes import UNDECIDED, Cause, Outcome


@dataclass
class Solution:
    """Arrays with the points last.

    A state has a row for each compartment and then each integral. An extreme has one for each of
    `Program.observed`.
    """

    outcome: np.ndarray
    cause: np.ndarray
    steps: np.ndarray
    final: np.ndarray
    period: np.ndarray
    # The period of any cycle, also one on which the infection is steady or absent.
    lap: np.ndarray
    peak: np.ndarray
    peak_time: np.ndarray
    low: np.ndarray
    high: np.ndarray
    # For the margin of a condition, the first and the last time at which that holds.
    first: np.ndarray
    last: np.ndarray
    # The equilibrium, or the mean over the orbit. With no `until`, this is `final` itself.
    centre: np.ndarray
    # For an orbit, a state on it and the time of that state. For a failure, its time.
    state: np.ndarray
    time: np.ndarray
    # For a failure, the compartment that shows it, by its place in the model.
    culprit: np.ndarray
    # Where the path swung to and fro before its outcome was known.
    swung: np.ndarray
    # Where it stopped with its outcome known, but not all of its outputs.
    cut_short: np.ndarray

    @classmethod
    def blank(cls, program: Program, count: int, long_run: bool) -> "Solution":
        def unknown(*rows: int) -> np.ndarray:
            return np.full((*rows, count), np.nan)

        observed, final = len(program.observed), unknown(program.n)
        return cls(
            outcome=np.zeros(count, np.int8),
            cause=np.zeros(count, np.int8),
            steps=np.empty(count),
            final=final,
            period=unknown(),
            peak=unknown(observed),
            peak_time=unknown(observed),
            low=unknown(observed),
            high=unknown(observed),
            first=unknown(observed),
            last=unknown(observed),
            lap=unknown(),
            centre=final if long_run else unknown(program.n),
            state=np.empty((program.n, count)),
            time=np.empty(count),
            culprit=np.zeros(count, np.int32),
            cut_short=np.zeros(count, bool),
            swung=np.zeros(count, bool),
        )

    def part(self, points: slice | np.ndarray) -> "Solution":
        """The solution at some points: for a slice, a view."""
        return Solution(*(getattr(self, field.name)[..., points] for field in fields(self)))

    def with_rows(self, rows: list[int]) -> "Solution":
        """The solution with some of the rows of its states, in a given order."""
        if rows == list(range(len(self.final))):
            return self
        final = self.final[rows]
        centre = final if self.centre is self.final else self.centre[rows]
        return replace(self, final=final, centre=centre, state=self.state[rows])

    def put(self, points: np.ndarray, other: "Solution") -> None:
        """Replace the solution at some points."""
        for field in fields(self):
            getattr(self, field.name)[..., points] = getattr(other, field.name)

    def give_up(self, points: np.ndarray, cause: Cause | np.ndarray) -> None:
        self.cause[points] = cause
        undecided = np.isin(self.cause[points], UNDECIDED)
        self.outcome[points] = np.where(undecided, Outcome.undecided, Outcome.failed)
