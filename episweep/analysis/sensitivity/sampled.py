"""All parameters at once, over their ranges: running a design and estimating its indices."""

import dataclasses
import functools
import math
import threading
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from episweep.analysis.sensitivity import cautions, morris, prcc, sobol
from episweep.analysis.sensitivity.findings import BY_OUTPUT, BY_PARAMETER, Findings
from episweep.analysis.sensitivity.replicates import Replicated
from episweep.analysis.sensitivity.runs import Runs
from episweep.engine.job import Result
from episweep.engine.plan import chunk_points
from episweep.engine.points import map_points
from episweep.engine.run import Tally
from episweep.engine.scheduler import Scheduler
from episweep.model.symbolic.evaluate import Values
from episweep.space.ranges import Distribution

# The samples at which a PRCC study moves each parameter alone, to see if its effect changes sign.
_PROBES = 128


@dataclass(frozen=True)
class Method:
    # A sample's shares to those of its runs, by parameter, sample and run.
    arrange: Callable[[np.ndarray], np.ndarray]
    shares_per_parameter: int
    # The indices that have intervals. The first ranks the parameters.
    indices: tuple[str, ...]
    default_design: str
    default_samples: int


METHODS = {
    "sobol": Method(sobol.arrange, 2, ("ST", "S1"), "sobol", 4096),
    "prcc": Method(prcc.arrange, 1, ("prcc",), "lhs", 4096),
    "morris": Method(morris.arrange, 2, ("mu_star", "mu", "sigma"), "sobol", 256),
}


@dataclass(frozen=True)
class Sampling:
    """The points of a study. Any stretch of them is made where it is run."""

    method: str
    distributions: dict[str, Distribution]
    samples: int
    design: str
    seed: int

    def __getstate__(self) -> dict[str, object]:
        # The designs travel ready-made: scrambling them again would slow every chunk.
        fields = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
        return fields | {"replicated": self.replicated}

    @property
    def _dimensions(self) -> int:
        return METHODS[self.method].shares_per_parameter * len(self.distributions)

    @cached_property
    def replicated(self) -> Replicated:
        return Replicated.of(self.design, self._dimensions, self.samples, self.seed)

    @property
    def runs_per_sample(self) -> int:
        return METHODS[self.method].arrange(np.empty((self._dimensions, 0))).shape[2]

    @property
    def runs(self) -> int:
        return self.samples * self.runs_per_sample

    @property
    def fewest(self) -> int:
        """The fewest samples that give an interval."""
        return 4 + 2 * len(self.distributions) * (self.method == "prcc")

    def points(self, first: int, last: int) -> dict[str, np.ndarray]:
        """The parameters of every run of samples `first` to `last`."""
        shares = METHODS[self.method].arrange(self.replicated.shares(first, last))
        pairs = zip(self.distributions.items(), shares, strict=True)
        return {name: spread.quantile(share.ravel()) for (name, spread), share in pairs}

    @cached_property
    def shares(self) -> np.ndarray:
        return self.replicated.shares(0, self.samples)

    def estimate(self, values: np.ndarray, usable: np.ndarray) -> dict[str, np.ndarray]:
        """The indices of one output, from its values by sample and run at the usable samples."""
        kept = slice(None) if usable.all() else usable
        by_run, replicate = np.ascontiguousarray(values[kept].T), self.replicated.membership[kept]
        with np.errstate(all="ignore"):
            if self.method == "sobol":
                return sobol.estimate(by_run, replicate)
            estimate = prcc.estimate if self.method == "prcc" else morris.estimate
            return estimate(by_run, replicate, self.shares[:, kept])


def memory_bytes(runs: Runs, sampling: Sampling) -> int:
    """Every run's values, and the tables that the estimate of one output works on."""
    working = 6 * max(sampling.runs_per_sample, len(sampling.distributions))
    return 8 * (sampling.runs * (math.prod(runs.shape) + 2) + sampling.samples * working)


def sampled_study(
    runs: Runs, fixed: dict[str, float], sampling: Sampling, scheduler: Scheduler
) -> Findings:
    """The indices of every output, from one set of runs."""
    result = _run(runs, fixed, sampling, scheduler)
    findings = Findings(Tally(computed=sampling.runs), warnings=sorted(result.remarks))
    if runs.simulates:
        findings.tally.count(result.outputs["outcome"], result.outputs["cause"])
    table = result.outputs["values"]
    _add_indices(findings, runs, sampling, table)
    if sampling.method == "prcc":
        probes = dataclasses.replace(sampling, method="morris", samples=_PROBES, design="sobol")
        pairs = _run(runs, fixed, probes, scheduler).outputs["values"]
        _mark_turns(findings.variables["monotone"][1], runs, probes, pairs, table)
    key = METHODS[sampling.method].indices[0]
    cautions.add_all(findings, runs.outputs, list(sampling.distributions), key, sampling.samples)
    return findings


def _run(runs: Runs, fixed: dict[str, float], sampling: Sampling, scheduler: Scheduler) -> Result:
    """Every run of a study, with the values by sample, run, output and time."""
    each = sampling.runs_per_sample
    width = math.prod(runs.shape) + len(sampling.distributions)
    size = chunk_points(sampling.runs, width, scheduler.workers)
    compute = functools.partial(_compute, runs, fixed, sampling)
    numbered = {"run": np.arange(sampling.runs)}
    result = map_points(compute, numbered, sampling.runs, each * -(-size // each), scheduler)
    result.outputs["values"] = result.outputs["values"].reshape(-1, each, *runs.shape)
    return result


def _compute(
    runs: Runs,
    fixed: dict[str, float],
    sampling: Sampling,
    numbered: Values,
    count: int,
    cancel: threading.Event | None,
) -> Result:
    each, first = sampling.runs_per_sample, int(np.min(numbered["run"]))
    points = sampling.points(first // each, (first + count) // each)
    return runs.compute({**fixed, **points}, count, cancel)


def _add_indices(findings: Findings, runs: Runs, sampling: Sampling, table: np.ndarray) -> None:
    outputs, times = runs.shape
    shape = (outputs, len(sampling.distributions), times)
    ends = ("", "_low", "_high")
    names = [index + end for index in METHODS[sampling.method].indices for end in ends]
    names += ["p_value", "monotone"] * (sampling.method == "prcc")
    indices = {name: np.full(shape, np.nan) for name in names}
    reasons = np.full(shape, "", object)
    missing, used = np.zeros((2, *runs.shape))
    for output, time in np.ndindex(runs.shape):
        values = np.ascontiguousarray(table[:, :, output, time])
        absent = np.isnan(values)
        usable = ~absent.any(axis=1)
        missing[output, time], used[output, time] = absent.sum(), usable.sum()
        reason = _why_too_few(usable, sampling)
        if not reason and _is_flat(values[usable], runs.resolution(runs.outputs[output])):
            # That Morris's effects are all zero is a finding; a share of no variance is not.
            values = np.zeros_like(values)
            if sampling.method != "morris":
                reason = "the output does not vary over these ranges by more than --rtol allows"
        found = {} if reason else sampling.estimate(values, usable)
        if not all(np.isfinite(index).all() for index in found.values()):
            found, reason = {}, "too few samples differ from the rest; raise --samples"
        reasons[output, :, time] = reason
        for name, index in found.items():
            indices[name][output, :, time] = index
    findings.variables |= {name: (BY_PARAMETER, index) for name, index in indices.items()}
    findings.variables |= {"runs_missing": (BY_OUTPUT, missing), "samples_used": (BY_OUTPUT, used)}
    findings.explain(runs, list(sampling.distributions), reasons)


def _mark_turns(
    monotone: np.ndarray, runs: Runs, probes: Sampling, pairs: np.ndarray, table: np.ndarray
) -> None:
    start, end = morris.moves(probes.shares)
    for output, time in zip(*np.nonzero(~np.isnan(monotone[:, 0])), strict=True):
        sampled, noise = table[:, 0, output, time], 100 * runs.resolution(runs.outputs[output])
        turning = prcc.turns(
            sampled[~np.isnan(sampled)], pairs[:, :, output, time].T, end > start, noise
        )
        monotone[output, turning, time] = 0


def _why_too_few(usable: np.ndarray, sampling: Sampling) -> str:
    if usable.sum() < max(sampling.fewest, 0.1 * len(usable)):
        return "too few samples have a value at all of their runs"
    return ""


def _is_flat(values: np.ndarray, resolution: float) -> bool:
    low, high = values.min(), values.max()
    return bool(high - low <= 5 * resolution * max(high, -low))
