"""What the reader of sampled indices must be told."""

import math
from collections.abc import Sequence

import numpy as np

from episweep.analysis.sensitivity.findings import Findings, how_often
from episweep.outcomes import ADVICE, Cause, Outcome

# Indices this close are level, and no number of samples is asked for to order them.
_LEVEL = 0.02
# Below this many samples, intervals cover the truth less often than they claim.
_FEW = 64


def add_all(
    findings: Findings, outputs: Sequence[str], parameters: list[str], key: str, samples: int
) -> None:
    """Add the warnings of a study whose parameters are ranked by the index `key`."""
    findings.warnings += _about_outcomes(findings, outputs)
    if samples < _FEW:
        findings.warnings.append(f"With under {_FEW} samples, even the intervals are rough.")
    for row, output in enumerate(outputs):
        found = {name: array[row] for name, (_, array) in findings.variables.items()}
        findings.warnings += _about_gaps(output, found, findings.tally.computed, samples)
        findings.warnings += _about_ranking(output, found, parameters, key, samples)
        if key == "prcc":
            findings.warnings += _about_trends(output, found, parameters)


def _about_outcomes(findings: Findings, outputs: Sequence[str]) -> list[str]:
    tally = findings.tally
    said = [
        f"At {tally.causes[cause]:,} of {tally.computed:,} runs, {advice}."
        for cause, advice in ADVICE.items()
        if tally.causes[cause] and cause != Cause.until_reached
    ]
    regimes = [x for x in Outcome if tally.outcomes[x] and x < Outcome.undecided]
    if len(regimes) > 1 and set(outputs) - {"outcome", "R0", "R0_ngm"}:
        shares = (f"{100 * tally.outcomes[x] / tally.computed:.3g}% {x.name}" for x in regimes)
        said.append(
            f"The runs mix regimes ({', '.join(shares)}), so an index blends a parameter's effect "
            "on the outcome with its effect within one. --of outcome gives the first alone."
        )
    return said


def _about_gaps(output: str, found: dict[str, np.ndarray], runs: int, samples: int) -> list[str]:
    missing, used = int(found["runs_missing"].max()), int(found["samples_used"].min())
    if not missing:
        return []
    said = f"{output} has no value at {missing:,} of {runs:,} runs"
    said += how_often(found["runs_missing"] > 0).replace(" at", " or fewer, at", 1)
    if (found["reason"] != "").all():
        return [f"{said}."]
    return [
        f"{said}. Its indices rest on the {used:,} of {samples:,} samples whose runs all have one, "
        "so they describe only that part of the ranges, and their intervals do not allow for it."
    ]


def _about_ranking(
    output: str, found: dict[str, np.ndarray], parameters: list[str], key: str, samples: int
) -> list[str]:
    size = np.abs(found[key])
    half = np.maximum(found[f"{key}_high"] - found[key], found[key] - found[f"{key}_low"])
    times = np.flatnonzero(size.max(axis=0) > 0)
    if len(parameters) < 2 or not len(times):
        return []
    order = np.argsort(-size[:, times], axis=0, kind="stable")
    size, half = (np.take_along_axis(rows[:, times], order, 0) for rows in (size, half))
    gaps, widths = -np.diff(size, axis=0), half[1:] + half[:-1]
    level = _LEVEL * (size[0] if key == "mu_star" else 1)
    overlaps = widths / np.maximum(gaps, level)
    # Curves that cross cannot be ranked where they do, so the median time speaks for them all.
    time = np.argsort(overlaps.max(axis=0))[len(times) // 2]
    if overlaps[:, time].max() <= 1:
        return []
    names = [parameters[index] for index in order[:, time]]
    pairs = [f"{names[i]} from {names[i + 1]}" for i in np.flatnonzero(overlaps[:, time] > 1)]
    # Intervals narrow as the root of the samples, and a true gap may be less than it now seems.
    narrowing = (widths / np.maximum(gaps - widths / 2, level))[:, time].max()
    enough = 2 ** math.ceil(math.log2(samples * narrowing**2))
    return [
        f"The intervals of {key} for {output} are too wide to rank the parameters"
        f"{' at most times' * (len(times) > 1)}: they do not separate {', '.join(pairs[:4])}"
        f"{', ...' * (len(pairs) > 4)}. About --samples {enough} would do."
    ]


def _about_trends(output: str, found: dict[str, np.ndarray], parameters: list[str]) -> list[str]:
    turning = found["monotone"] == 0
    names = [name for name, row in zip(parameters, turning, strict=True) if row.any()]
    return [
        f"{output} is not monotone in {', '.join(names)}{how_often(turning.any(axis=0))}: it both "
        "rises and falls, so the PRCC can hide or understate the effect. Use --method sobol."
    ] * bool(names)
