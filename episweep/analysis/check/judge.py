"""One claim held against a block of points."""

from dataclasses import dataclass, field

import numpy as np

from episweep.analysis.check.claims import Claim, Sides, predict
from episweep.analysis.check.closed import Outbreaks, outbreaks_among
from episweep.analysis.check.evidence import Evidence
from episweep.analysis.check.findings import VERDICTS, Finding, Verdict
from episweep.analysis.check.lyapunov import find_rises
from episweep.cube.schema import r0_name
from episweep.dynamics.invasion.reproduction import Reproduction, is_periodic
from episweep.model.indexed.system import outlined, written_out
from episweep.model.symbolic.evaluate import Values, select
from episweep.model.symbolic.timing import LATE
from episweep.outcomes import Outcome


@dataclass(frozen=True)
class Judgement:
    findings: np.ndarray
    sides: Sides
    # For a Lyapunov function: the worst state of each point, with every value that V may use.
    witness: Values = field(default_factory=dict)


def judge(claim: Claim, evidence: Evidence, tolerance: float, is_given: bool) -> Judgement:
    """`is_given` says that the tolerance is the user's own."""
    if claim.kind == "lyapunov":
        rises = find_rises(claim, evidence, tolerance, tolerance if is_given else None)
        with np.errstate(all="ignore"):
            share = rises.slope / rises.scale
        sides = Sides(rises.slope, np.zeros(evidence.count), rises.scale, share)
        at = evidence.run.program.system.at(rises.values, rises.state[:-1], rises.state[-1])
        return Judgement(rises.findings, sides, at)
    found = (_threshold if claim.kind == "threshold" else _equilibrium)(claim, evidence, tolerance)
    silent = evidence.reached == 0
    found.findings[silent] = Finding.unsettled
    found.findings[silent & (evidence.outcome == Outcome.failed)] = Finding.failed
    found.findings[evidence.outcome == Outcome.pending] = Finding.pending
    return found


def _threshold(claim: Claim, evidence: Evidence, tolerance: float) -> Judgement:
    said = predict(claim, evidence.values, evidence.count, tolerance)
    # One start that persists is proof. That all die out is known only once all are decided.
    oscillates = evidence.reaches(Outcome.oscillating)
    persists = evidence.reaches(Outcome.endemic) | oscillates
    dies = evidence.outcome == Outcome.disease_free
    cases = {
        Finding.persists_below: persists & ~said.persists,
        Finding.bistable: persists & evidence.reaches(Outcome.disease_free),
        Finding.oscillates: oscillates,
        Finding.persists: persists,
        Finding.no_infection: dies & evidence.unseeded & (evidence.run.starts == 1),
        Finding.dies_out_above: dies & said.persists,
        Finding.dies_out: dies,
    }
    findings = np.select(list(cases.values()), list(cases), Finding.unsettled).astype(np.int8)

    ended = np.flatnonzero(dies & said.known & (findings != Finding.no_infection))
    closed, changing = outbreaks_among(evidence, ended), evidence.run.program.timing.depends_on_time
    findings[closed.points] = _initial_growth(said.persists[closed.points], closed, changing)
    lasting = np.flatnonzero(np.isin(findings, (Finding.persists_below, Finding.dies_out_above)))
    findings[_outdated(claim, evidence, lasting, persists, tolerance)] = Finding.rates_change
    findings[said.borderline & (VERDICTS[findings] == Verdict.disagree)] = Finding.borderline
    findings[~said.known] = Finding.no_value
    return Judgement(findings, said.sides)


def _initial_growth(claimed: np.ndarray, seen: Outbreaks, changing: bool) -> np.ndarray:
    """Findings in a closed population. A paper may take its threshold at either of two states."""
    grows, grows_at_start = seen.at_rest > 0, seen.at_start > 0
    # The sum of several stages can rise for a while although the infection is dying out.
    breaks_out = seen.rose & (grows_at_start | changing)
    cases = {
        Finding.no_value: np.isnan(seen.at_rest),
        Finding.burns_out: claimed & grows & seen.rose,
        Finding.seed_grows: claimed & grows & seen.can_rise,
        Finding.no_outbreak: ~claimed & ~grows & ~breaks_out,
        Finding.outbreak_below: grows & grows_at_start & seen.can_rise,
        Finding.no_outbreak_above: ~grows & ~grows_at_start & ~breaks_out,
        Finding.rates_change: changing & (grows == grows_at_start),
    }
    return np.select(list(cases.values()), list(cases), Finding.depends_on_start)


def _outdated(
    claim: Claim, evidence: Evidence, points: np.ndarray, persists: np.ndarray, tolerance: float
) -> np.ndarray:
    """Those of some disagreeing points that only show R0 at t = 0 to be that of other rates."""
    program, name = evidence.run.program, r0_name(evidence.run.model)
    changing = program.timing.depends_on_time and not is_periodic(outlined(program.system))
    if not (changing and name in claim.names and len(points)):
        return points[:0]
    if (
        program.timing.period is not None or program.timing.irregular or program.system.has_triggers
    ):  # the rates have no limit
        return points
    values = select(evidence.values, points)
    values[name] = Reproduction(written_out(program.system), values, len(points), time=LATE).r0()
    late = predict(claim, values, len(points), tolerance)
    return np.asarray(points[(late.persists == persists[points]) | late.borderline | ~late.known])


def _equilibrium(claim: Claim, evidence: Evidence, tolerance: float) -> Judgement:
    system, state = evidence.run.program.system, evidence.long_run
    sides = claim.comparisons[0].at(system.at(evidence.values, state, LATE), evidence.count)
    with np.errstate(invalid="ignore"):
        gap = np.abs(sides.left - sides.right)
    # Near the threshold a formula is a small difference of large terms, whose errors remain.
    matches = (sides.distance <= tolerance) | (gap <= 0.01 * tolerance * sides.scale)
    # With several starts, the final values are those of the user's own.
    infected = evidence.infected(state)
    several = evidence.outcome == Outcome.multistable
    cases = {
        Finding.not_at_rest: evidence.reaches(Outcome.oscillating),
        Finding.no_infection: evidence.unseeded & (infected == 0),
        Finding.no_equilibrium: ~evidence.reaches(Outcome.endemic) | (infected == 0),
        Finding.unsettled: np.isnan(infected) | (~several & (evidence.outcome != Outcome.endemic)),
        Finding.no_value: ~np.isfinite(gap),
        Finding.matches: matches,
        Finding.other_equilibrium: several & ~evidence.reaches(Outcome.disease_free),
    }
    findings = np.select(list(cases.values()), list(cases), Finding.differs).astype(np.int8)
    return Judgement(findings, sides)
