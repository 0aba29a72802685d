"""What a point can show about a claim."""

from enum import IntEnum

import numpy as np


class Verdict(IntEnum):
    """The codes are stored in cubes and never change."""

    agree = 0
    pending = 1
    undecided = 2
    disagree = 3


# Where one verdict must stand for several claims or points, it is the first of these among them.
WORST_FIRST = (Verdict.disagree, Verdict.undecided, Verdict.pending, Verdict.agree)


class Finding(IntEnum):
    """The codes index tables. A stored check names its findings, so it does not depend on them."""

    dies_out = 0
    persists = 1
    oscillates = 2
    bistable = 3
    burns_out = 4
    no_outbreak = 5
    matches = 6

    persists_below = 7
    dies_out_above = 8
    outbreak_below = 9
    no_outbreak_above = 10
    differs = 11

    unsettled = 12
    failed = 13
    no_value = 14
    borderline = 15
    no_infection = 16
    rates_change = 17
    depends_on_start = 18
    other_equilibrium = 19
    no_equilibrium = 20
    not_at_rest = 21

    pending = 22
    seed_grows = 23
    never_rises = 24
    rises = 25
    outside = 26

    @property
    def verdict(self) -> Verdict:
        return next((x for x, found in _FINDINGS.items() if self in found), Verdict.undecided)


_FINDINGS = {
    Verdict.agree: (
        Finding.dies_out,
        Finding.persists,
        Finding.oscillates,
        Finding.bistable,
        Finding.burns_out,
        Finding.seed_grows,
        Finding.no_outbreak,
        Finding.matches,
        Finding.never_rises,
    ),
    Verdict.disagree: (
        Finding.persists_below,
        Finding.dies_out_above,
        Finding.outbreak_below,
        Finding.no_outbreak_above,
        Finding.differs,
        Finding.rises,
    ),
    Verdict.pending: (Finding.pending,),
}
# The verdict of each finding, by its code.
VERDICTS = np.array([finding.verdict for finding in Finding], np.int8)
# Where a formula for the endemic equilibrium, or a Lyapunov function, claims nothing.
BESIDE_THE_POINT = (Finding.no_equilibrium, Finding.not_at_rest, Finding.outside)

MEANINGS = {
    Finding.dies_out: "the infection dies out",
    Finding.persists: "the infection persists",
    Finding.oscillates: "the infection persists in oscillation",
    Finding.bistable: "the infection persists from some starts and dies out from others",
    Finding.burns_out: "an outbreak grows, then burns out in a closed population: no refutation, "
    "as the threshold is about initial growth there",
    Finding.seed_grows: "in a closed population a small seed grows, though the given start only "
    "declines",
    Finding.no_outbreak: "a seed shrinks in a closed population",
    Finding.matches: "the formula gives the equilibrium",
    Finding.persists_below: "persistence below the threshold",
    Finding.dies_out_above: "the infection dies out above the threshold",
    Finding.outbreak_below: "a seed grows below the threshold, in a closed population",
    Finding.no_outbreak_above: "a seed shrinks above the threshold, in a closed population",
    Finding.differs: "the equilibrium differs from the formula",
    Finding.unsettled: "the outcome is undecided: `episweep info` says why",
    Finding.failed: "the run failed: `episweep info` says why",
    Finding.no_value: "the claim has no value, as where R0 is NaN or a divisor is zero",
    Finding.borderline: "on the threshold, to within the tolerance",
    Finding.no_infection: "the start lacks the infection or a strain of it: seed it, or run with "
    "--starts",
    Finding.rates_change: "the rates change, so R0 at t = 0 does not decide the long run",
    Finding.depends_on_start: "in a closed population, whether the infection grows depends on "
    "where and how it starts",
    Finding.other_equilibrium: "the starts reach several endemic states, and the formula may give "
    "another one",
    Finding.no_equilibrium: "the given start ends disease-free: no endemic equilibrium to compare",
    Finding.not_at_rest: "the infection oscillates, so there is no equilibrium to compare",
    Finding.never_rises: "V rose at no state that was tried",
    Finding.rises: "V rises along the flow",
    Finding.outside: "no state was found that meets the condition",
    Finding.pending: "not computed yet",
}


def overall(findings: np.ndarray) -> np.ndarray:
    """The verdict at each point, from a row of findings for each claim."""
    silent = np.isin(findings, BESIDE_THE_POINT)
    verdicts = np.where(silent, Verdict.agree, VERDICTS[findings])
    worst = np.select([(verdicts == x).any(axis=0) for x in WORST_FIRST], WORST_FIRST)
    return np.where(silent.all(axis=0), Verdict.undecided, worst).astype(np.int8)
