"""Checking a whole cube, and the Dataset that holds what was found."""

import operator
from collections.abc import Callable, Mapping

import numpy as np
import xarray as xr

from episweep.analysis.check.claims import Claim
from episweep.analysis.check.evidence import Run, read_evidence
from episweep.analysis.check.findings import VERDICTS, Finding, Verdict, overall
from episweep.analysis.check.judge import judge
from episweep.analysis.check.tally import ClaimTally, Picture
from episweep.cube.datasets import point_count
from episweep.cube.schema import flag_attributes, r0_name
from episweep.engine.progress import progress_bar

# The command that repeats a point, from its claim and its varied values, or its witness.
Commander = Callable[[Claim, Mapping[str, float]], str]

_COUNTED = (Verdict.agree, Verdict.disagree, Verdict.undecided)


def grid_axes(cube: xr.Dataset, run: Run) -> list[str]:
    return [str(name) for name in cube["outcome"].dims if name in run.varied]


def check_cube(
    cube: xr.Dataset,
    run: Run,
    claims: list[Claim],
    tolerance: float,
    is_given: bool,
    command: Commander,
) -> xr.Dataset:
    gridded = grid_axes(cube, run)
    axes = gridded if len(gridded) == cube["outcome"].ndim else []
    picture = Picture({name: cube.sizes[name] for name in axes}, len(run.varied))
    tallies = [ClaimTally.blank(len(run.varied)) for _ in claims]
    totals = np.zeros(len(Verdict), np.int64)
    with progress_bar(point_count(cube)) as advance:
        needs_r0 = any(r0_name(run.model) in claim.names for claim in claims)
        for evidence in read_evidence(cube, run, axes, needs_r0):
            judgements = [judge(claim, evidence, tolerance, is_given) for claim in claims]
            for tally, judgement in zip(tallies, judgements, strict=True):
                tally.add(evidence, judgement)
            verdicts = overall(np.array([judgement.findings for judgement in judgements]))
            totals += np.bincount(verdicts, minlength=len(Verdict))
            picture.add(evidence, verdicts)
            advance(evidence.count)

    counts = np.array([tally.counts for tally in tallies])
    each = {verdict: counts[:, verdict == VERDICTS].sum(axis=1) for verdict in _COUNTED}
    reach = [tally.worst.table[3].max() if tally.worst.keys.size else np.nan for tally in tallies]
    scales = [cube[name].attrs.get("scale", "linear") for name in run.varied]
    result = xr.Dataset(
        {
            "passed": bool(each[Verdict.agree].all() and not totals[Verdict.disagree]),
            "points": totals.sum(),
            **{verdict.name: totals[verdict] for verdict in (*_COUNTED, Verdict.pending)},
            "reach": np.fmax.reduce(reach),
            **{f"claim_{verdict.name}": ("claim", each[verdict]) for verdict in _COUNTED},
            "claim_reach": ("claim", reach),
            "claim_R0_low": ("claim", [tally.r0_low for tally in tallies]),
            "claim_R0_high": ("claim", [tally.r0_high for tally in tallies]),
            "findings": (("claim", "finding"), counts),
            **_examples(run, claims, tallies, command),
            **_shown(picture),
        },
        {
            "claim": [claim.text for claim in claims],
            "claim_kind": ("claim", [claim.kind for claim in claims]),
            "finding": [finding.name for finding in Finding],
            "parameter": np.array(run.varied, dtype=str),
            "parameter_scale": ("parameter", np.array(scales, dtype=str)),
        },
        cube.attrs | {"episweep_kind": "check", "tolerance": tolerance, "axes": " ".join(gridded)},
    )
    return _with_map(result, cube, picture) if axes else result


def _examples(
    run: Run, claims: list[Claim], tallies: list[ClaimTally], command: Commander
) -> dict[str, tuple[object, ...]]:
    rows = 5 + len(run.varied)
    table = np.hstack([tally.worst.table[:rows] for tally in tallies])
    witnesses = [
        dict(zip(tally.witness, column, strict=True))
        for tally in tallies
        for column in tally.worst.table[rows:].T.tolist()
    ]
    owners = [claim for claim, one in zip(claims, tallies, strict=True) for _ in one.worst.keys]
    points = [dict(zip(run.varied, row, strict=True)) for row in table[5:].T.tolist()]
    texts = {
        "claim": [claim.text for claim in owners],
        "finding": [Finding(int(code)).name for code in table[0]],
        "command": list(map(command, owners, map(operator.or_, points, witnesses))),
    }
    columns = {name: np.array(column, dtype=str) for name, column in texts.items()}
    columns |= zip(("left", "right", "distance", "R0"), table[1:5], strict=True)
    variables: dict[str, tuple[object, ...]] = {
        f"example_{name}": ("example", column) for name, column in columns.items()
    }
    if any(claim.kind == "lyapunov" for claim in claims):
        names = run.model.compartments
        states = np.array([[one.get(x, np.nan) for x in names] for one in witnesses])
        variables |= {
            "compartment": ("compartment", np.array(names, dtype=str)),
            "example_state": (("example", "compartment"), states.reshape(-1, len(names))),
            "example_time": ("example", np.array([one.get("t", np.nan) for one in witnesses])),
        }
    return variables | {"example_point": (("example", "parameter"), table[5:].T)}


def _shown(picture: Picture) -> dict[str, tuple[object, ...]]:
    table = np.hstack([sample.table for sample in picture.samples.values()])
    return {
        "shown_verdict": ("shown", table[0].astype(np.int8), flag_attributes(Verdict, "verdict")),
        "shown_R0": ("shown", table[1]),
        "shown_infected": ("shown", table[2]),
        "shown_point": (("shown", "parameter"), table[3:].T),
    }


def _with_map(result: xr.Dataset, cube: xr.Dataset, picture: Picture) -> xr.Dataset:
    coordinates = {}
    for name, stride in picture.strides.items():
        # A parameter may have the name of one of the result's own variables.
        free = name + "_" * (name in result.variables or name in result.dims)
        attributes = cube[name].attrs | {"parameter": name}
        coordinates[free] = (free, cube[name].to_numpy()[::stride], attributes)
    verdict = (list(coordinates), picture.map, flag_attributes(Verdict, "verdict"))
    return result.assign_coords(coordinates).assign(verdict=verdict)
