"""One parameter at a time, about one point: elasticities, and the effect of a stated change."""

import dataclasses
from dataclasses import dataclass

import numpy as np

from episweep.analysis.sensitivity.differences import STEPS, Slope, central, one_sided
from episweep.analysis.sensitivity.findings import BY_OUTPUT, BY_PARAMETER, Findings
from episweep.analysis.sensitivity.runs import Runs
from episweep.cube.schema import r0_name
from episweep.engine.job import Result
from episweep.engine.points import map_points
from episweep.engine.run import Tally
from episweep.engine.scheduler import Scheduler
from episweep.model.indexed.system import running_system
from episweep.model.language.definition import bare, default_of, is_initial, scale_name, strata_of
from episweep.names import INITIAL
from episweep.outcomes import ADVICE, Cause, Outcome

# The tolerance of the runs whose differences are taken.
RTOL = 1e-12

# Steps at a time. Only a point close to a threshold or a corner needs more than one round.
_ROUND = 8
_ROUNDING = 1e-14
# An error at which no further round is tried.
_AMPLE = 1e-7


@dataclass
class _Point:
    """A parameter set, and the runs in which one parameter is a multiple of its value there."""

    runs: Runs
    fixed: dict[str, float]
    scheduler: Scheduler

    def value(self, name: str) -> float:
        """The value of a parameter; of a table, its scale; and of many starts, their sum."""
        return sum(self.inputs(name).values())

    def inputs(self, name: str) -> dict[str, float]:
        """The values that are multiplied for a name. An array's entries are scaled together."""
        model, fixed = self.runs.model, self.fixed
        name = scale_name(model, name) if name in model.tables else name
        if name in fixed and not strata_of(model).of(name.removeprefix(INITIAL)):
            return {name: fixed[name]}
        if not is_initial(model, name):
            return {name: fixed.get(bare(name), default_of(model, name))}
        starts = running_system(model).initial_values(model.parameters | fixed, 1)
        return {x: float(row[0]) for x, row in starts.items() if name in (x, bare(x))}

    def asked_for(self, wanted: np.ndarray) -> tuple["_Point", list[int]]:
        """The point, with no simulation if none of its outputs is wanted; and the outputs' rows."""
        outputs, cheap = self.runs.outputs, self.runs.unsimulated
        asked = (name for name, row in zip(outputs, wanted, strict=True) if row.any())
        if not cheap or not set(asked) <= set(cheap):
            return self, list(range(len(outputs)))
        runs = dataclasses.replace(self.runs, outputs=cheap)
        return dataclasses.replace(self, runs=runs), [outputs.index(name) for name in cheap]

    def itself(self, rtol: float) -> Result:
        settings = dataclasses.replace(self.runs.settings, rtol=rtol)
        return self._run(dataclasses.replace(self.runs, settings=settings), self.fixed, 1)

    def scaled(self, names: list[str], factors: np.ndarray) -> dict[str, np.ndarray]:
        """Each output of `Runs`, by factor and parameter."""
        # An initial value that is given no longer follows its formula, so it is run apart.
        shared = [
            name for name in names if name in self.fixed or not is_initial(self.runs.model, name)
        ]
        groups = [shared] * bool(shared) + [[name] for name in names if name not in shared]
        found = {}
        for group in groups:
            columns: dict[str, np.ndarray] = {}
            for index, name in enumerate(group):
                table = np.ones((len(factors), len(group)))
                table[:, index] = factors
                for key, value in self.inputs(name).items():
                    columns[key] = columns.get(key, value) * table.ravel()
            result = self._run(self.runs, self.fixed | columns, len(factors) * len(group))
            for index, name in enumerate(group):
                found[name] = {key: x[index :: len(group)] for key, x in result.outputs.items()}
        keys = found[names[0]]
        return {key: np.stack([found[name][key] for name in names], axis=1) for key in keys}

    def _run(self, runs: Runs, values: dict, count: int) -> Result:
        size = max(16, -(-count // self.scheduler.workers))
        return map_points(runs.compute, values, count, size, self.scheduler)


def local_study(
    runs: Runs,
    fixed: dict[str, float],
    parameters: list[str],
    changes: np.ndarray | None,
    scheduler: Scheduler,
) -> Findings:
    """The elasticity of each output to each parameter, and the effect of each of `changes`."""
    point = _Point(runs, fixed, scheduler)
    centre = point.itself(runs.settings.rtol)
    base = centre.outputs["values"][0]
    findings = Findings(Tally(), warnings=sorted(centre.remarks))
    if runs.simulates:
        findings.tally.count(centre.outputs["outcome"], centre.outputs["cause"])
    sizes = np.array([point.value(name) for name in parameters])
    findings.variables |= {"value": (BY_OUTPUT, base), "parameter_value": (("parameter",), sizes)}
    with np.errstate(all="ignore"):
        _add_elasticities(findings, point, parameters, centre)
        if changes is not None:
            _add_changes(findings, point, parameters, changes, base)
    if zeros := [name for name, size in zip(parameters, sizes, strict=True) if size == 0]:
        findings.warnings.append(
            f"A share of 0 is no change, so the elasticity to {', '.join(zeros)} is 0 however much "
            "it matters. Give it a value with --set, or a range with --method sobol."
        )
    return findings


def _add_elasticities(findings: Findings, point: _Point, names: list[str], centre: Result) -> None:
    runs, base = point.runs, centre.outputs["values"][0]
    steps, sides, noise = _quotients(point, names, base)
    slope, edge = _slope(steps, sides, noise)
    value, error = slope.value, slope.error

    reasons = np.full(value.shape, "", object)
    above, below = (one_sided(steps, side, noise).holds for side in sides)
    is_r0 = [name == r0_name(runs.model) for name in runs.outputs]
    for index in zip(*np.nonzero(~slope.holds), strict=True):
        reasons[index] = _why_unsettled(above[index], below[index], is_r0[index[1]])
    reasons[~slope.holds & (noise > _AMPLE)] = "the solver cannot find the output exactly enough"
    at_zero = np.array([point.value(name) == 0 for name in names])
    value[at_zero], error[at_zero], reasons[at_zero] = 0.0, 0.0, ""
    reasons[:, base == 0] = "the output is zero, so it has no relative change"
    for output, time in zip(*np.nonzero(np.isnan(base)), strict=True):
        reasons[:, output, time] = _why_absent(centre, is_r0[output])

    # What is far inside the error of zero is rounding, and would print as if it were a finding.
    value[np.abs(value) <= np.minimum(error, 1e-9)] = 0.0
    value[reasons != ""] = error[reasons != ""] = np.nan
    findings.variables["elasticity"] = (BY_PARAMETER, value.swapaxes(0, 1))
    findings.variables["elasticity_error"] = (BY_PARAMETER, error.swapaxes(0, 1))
    findings.explain(runs, names, reasons.swapaxes(0, 1))
    for row in np.flatnonzero((edge & (reasons == "")).any(axis=(1, 2))):
        findings.warnings.append(
            f"The runs give no value on one side of {names[row]} = {point.value(names[row]):g}, "
            "so its elasticity is that of the other side."
        )


def _quotients(point: _Point, names: list[str], base: np.ndarray) -> tuple[np.ndarray, ...]:
    """The steps taken, the relative difference quotients on each side, and the outputs' error."""
    exists = np.isfinite(base) & (base != 0)
    wanted = exists & np.array([point.value(name) != 0 for name in names])[:, None, None]
    # An error that changes smoothly with the parameters would not show in the differences.
    noise = np.full(base.shape, _ROUNDING)
    if wanted.any():
        asked, rows = point.asked_for(exists)
        looser = asked.itself(min(30 * point.runs.settings.rtol, 1)).outputs["values"][0]
        noise[rows] += 0.1 * np.nan_to_num(np.abs(looser / base[rows] - 1))

    sides = np.full((2, len(STEPS), *wanted.shape), np.nan)
    for taken in range(_ROUND, len(STEPS) + 1, _ROUND):
        if len(moving := np.flatnonzero(wanted.any(axis=(1, 2)))):
            new = np.arange(taken - _ROUND, taken)
            signed = np.concatenate([STEPS[new], -STEPS[new]])
            asked, rows = point.asked_for(wanted.any(axis=0))
            moved = asked.scaled([names[index] for index in moving], 1 + signed)["values"]
            found = (moved - base[rows]) / base[rows] / signed[:, None, None, None]
            places = np.ix_(np.arange(2), new, moving, np.array(rows))
            sides[places] = found.reshape(2, _ROUND, *found.shape[1:])
        error = _slope(STEPS[:taken], sides[:, :taken], noise)[0].error
        wanted &= ~(error <= np.maximum(_AMPLE, 2 * noise / STEPS[taken - 1]))
        if not wanted.any():
            break
    return STEPS[:taken], sides[:, :taken], noise


def _slope(steps: np.ndarray, sides: np.ndarray, noise: np.ndarray) -> tuple[Slope, np.ndarray]:
    """The derivative, and where it is one-sided: at the edge of the values that can be run."""
    above, below = sides
    slope = central(steps, above, below, noise)
    edge = np.zeros(slope.value.shape, bool)
    for side, other in ((above, below), (below, above)):
        # Below 1e-7 a step beyond the edge may pass for rounding.
        beyond = np.isnan(other[steps > 1e-7]).all(axis=0) & (steps[-1] < 1e-7)
        alone = one_sided(steps, side, noise)
        use = beyond & alone.holds & ~slope.holds
        slope.value[use], slope.error[use] = alone.value[use], alone.error[use]
        edge |= use
    return slope, edge


def _why_unsettled(holds_above: bool, holds_below: bool, is_r0: bool) -> str:
    if holds_above and holds_below:
        example = ", as where its dominant eigenvalue is repeated" * is_r0
        return f"the output has a corner, with a different slope on each side{example}"
    if holds_above or holds_below:
        return "the output has a slope on one side only, as at a jump or a bifurcation"
    example = "a repeated dominant eigenvalue" if is_r0 else "an irregular orbit"
    return f"the differences do not agree to 1e-5, as at a bifurcation or {example}"


def _why_absent(centre: Result, is_r0: bool) -> str:
    if is_r0:
        said = [remark for remark in sorted(centre.remarks) if remark.startswith("R0")]
        return " ".join(said).rstrip(".") or "R0 has no value at this point"
    cause = Cause(centre.outputs["cause"][0]) if "cause" in centre.outputs else Cause.none
    if cause <= Cause.until_reached:
        return "the output has no value at this point"
    outcome = Outcome(centre.outputs["outcome"][0]).name
    return f"the output has no value, as the point is {outcome} ({ADVICE[cause]})"


def _add_changes(
    findings: Findings, point: _Point, names: list[str], changes: np.ndarray, base: np.ndarray
) -> None:
    found = point.scaled(names, 1 + changes)
    changed = found["values"]
    relative = np.where(base != 0, changed / base - 1, np.nan)
    dimensions = (*BY_PARAMETER, "change")
    findings.variables["changed_value"] = (dimensions, changed.transpose(2, 1, 3, 0))
    findings.variables["relative_change"] = (dimensions, relative.transpose(2, 1, 3, 0))
    if not point.runs.simulates:
        return
    findings.variables["changed_outcome"] = (("parameter", "change"), found["outcome"].T)
    for row, column in zip(*np.nonzero(found["cause"] > Cause.until_reached), strict=True):
        findings.warnings.append(
            f"With {names[column]} changed by {100 * changes[row]:+g}%, "
            f"{ADVICE[Cause(found['cause'][row, column])]}."
        )
