"""What is kept of the blocks as they pass. None of it grows with the cube."""

import math
from dataclasses import dataclass, field

import numpy as np

from episweep.analysis.check.evidence import Evidence
from episweep.analysis.check.findings import VERDICTS, WORST_FIRST, Finding, Verdict
from episweep.analysis.check.judge import Judgement

WORST = 5
_SHOWN, _CELLS = 4000, 2**22


class Lowest:
    """The columns with the lowest keys among all that have been offered."""

    def __init__(self, most: int, rows: int) -> None:
        self.most, self.keys, self.table = most, np.empty(0), np.empty((rows, 0))

    def offer(self, points: np.ndarray, keys: np.ndarray, rows: list[np.ndarray]) -> None:
        if len(points) > self.most:
            points = np.sort(points[np.argpartition(keys[points], self.most)[: self.most]])
        keys = np.concatenate([self.keys, keys[points]])
        table = np.hstack([self.table, [row[points] for row in rows]])
        kept = np.argsort(keys, kind="stable")[: self.most]
        self.keys, self.table = keys[kept], table[:, kept]


@dataclass
class ClaimTally:
    """One claim's counts, and its worst points: finding, sides, distance, R0, then the varied.

    After those come the values of a Lyapunov function's `witness`.
    """

    worst: Lowest
    counts: np.ndarray = field(default_factory=lambda: np.zeros(len(Finding), np.int64))
    r0_low: float = math.nan
    r0_high: float = math.nan
    witness: list[str] = field(default_factory=list)

    @classmethod
    def blank(cls, varied: int) -> "ClaimTally":
        return cls(Lowest(WORST, 5 + varied))

    def add(self, evidence: Evidence, judgement: Judgement) -> None:
        findings, sides = judgement.findings, judgement.sides
        self.counts += np.bincount(findings, minlength=len(Finding))
        wrong = np.flatnonzero(VERDICTS[findings] == Verdict.disagree)
        self.r0_low = np.fmin.reduce(evidence.r0[wrong], initial=self.r0_low)
        self.r0_high = np.fmax.reduce(evidence.r0[wrong], initial=self.r0_high)
        rows = [findings, sides.left, sides.right, sides.distance, evidence.r0, *_varied(evidence)]
        if judgement.witness and not self.witness:
            self.witness = list(judgement.witness)
            self.worst = Lowest(WORST, len(rows) + len(self.witness))
        rows += [np.broadcast_to(judgement.witness[x], evidence.count) for x in self.witness]
        self.worst.offer(wrong, -sides.distance, rows)


class Picture:
    """What a figure needs: a map of a grid, or else a random sample of each verdict's points."""

    def __init__(self, sizes: dict[str, int], varied: int) -> None:
        """`sizes` are those of the axes of a grid, and empty for anything else."""
        self.sizes, self.strides = sizes, dict.fromkeys(sizes, 1)
        while math.prod(self.shape) > _CELLS:
            self.strides[list(sizes)[int(np.argmax(self.shape))]] *= 2
        self.map = np.full(self.shape, Verdict.agree, np.int8)
        # Rows: the verdict, R0, the final infected, then the varied.
        drawn = (Verdict.agree, Verdict.undecided, Verdict.disagree)
        self.samples = {verdict: Lowest(_SHOWN, 3 + varied) for verdict in drawn}
        self._random = np.random.default_rng(0)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(-(-size // self.strides[name]) for name, size in self.sizes.items())

    def add(self, evidence: Evidence, verdicts: np.ndarray) -> None:
        if self.sizes:
            # A cell that stands for several points takes the worst, so that none is hidden.
            pairs = zip(evidence.places, self.strides.values(), strict=True)
            cells = np.ravel_multi_index([place // stride for place, stride in pairs], self.shape)
            flat = self.map.reshape(-1)
            before = flat[cells]
            for verdict in reversed(WORST_FIRST):
                flat[cells[(verdicts == verdict) | (before == verdict)]] = verdict
        keys = self._random.random(evidence.count)
        rows = [verdicts, evidence.r0, evidence.infected(evidence.final), *_varied(evidence)]
        for verdict, sample in self.samples.items():
            sample.offer(np.flatnonzero(verdicts == verdict), keys, rows)


def _varied(evidence: Evidence) -> list[np.ndarray]:
    return [np.asarray(evidence.inputs[name]) for name in evidence.run.varied]
