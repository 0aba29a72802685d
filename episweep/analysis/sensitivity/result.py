"""The findings of a sensitivity study as a cube."""

import json

import numpy as np

from episweep.analysis.sensitivity.findings import Findings
from episweep.analysis.sensitivity.replicates import CONFIDENCE
from episweep.analysis.sensitivity.request import Request
from episweep.cube.schema import Blueprint, Variable, flag_attributes, provenance
from episweep.outcomes import ADVICE, Outcome

_INDICES = {
    "S1": "first-order Sobol index",
    "ST": "total Sobol index",
    "prcc": "partial rank correlation coefficient",
    "mu_star": "mean absolute elementary effect",
    "mu": "mean elementary effect",
    "sigma": "standard deviation of the elementary effects",
}
_MEANINGS = {
    **_INDICES,
    **{
        f"{name}_{end}": f"{end} end of the {CONFIDENCE:.0%} confidence interval of {name}"
        for name in _INDICES
        for end in ("low", "high")
    },
    "p_value": "two-sided p-value of the hypothesis that prcc is zero",
    "monotone": "0 if the output both rises and falls with the parameter, else 1",
    "runs_missing": "runs at which the output has no value",
    "samples_used": "samples whose runs all have a value",
    "elasticity": "normalised sensitivity index",
    "elasticity_error": "estimated absolute error of the elasticity",
    "value": "the output at the unchanged point",
    "parameter_value": "the parameter at the unchanged point",
    "changed_value": "the output after the change",
    "relative_change": "change in the output, as a share of its value",
    "reason": "why the index is NaN",
}


def empty_blueprint(request: Request) -> Blueprint:
    """The cube's coordinates and provenance, which are known before any run."""
    runs = request.runs
    labels = {
        "output": np.array(runs.outputs, object),
        "parameter": np.array(request.parameters, object),
    }
    if runs.times:
        labels["t"] = np.array(runs.times)
    if request.changes is not None:
        labels["change"] = request.changes
    sizes = {name: len(values) for name, values in labels.items()}
    coordinates = {
        name: Variable((name,), _dtype(values), {}, values) for name, values in labels.items()
    }
    attributes = provenance(runs.model, request.space, request.settings, "sensitivity")
    return Blueprint(sizes, sizes, coordinates, {}, attributes | {"method": request.method})


def cube_of(request: Request, findings: Findings) -> tuple[Blueprint, dict[str, np.ndarray]]:
    """The whole cube, and the values of its variables."""
    empty, tally = empty_blueprint(request), findings.tally
    variables, arrays = {}, {}
    for name, (dimensions, array) in findings.variables.items():
        kept = tuple(dimension for dimension in dimensions if dimension in empty.sizes)
        arrays[name] = array.reshape([empty.sizes[dimension] for dimension in kept])
        variables[name] = Variable(kept, _dtype(array), _attributes(name))
    outcomes = {one.name: int(tally.outcomes[one]) for one in Outcome}
    report = {
        **({"runs": tally.computed} if request.sampling else {}),
        "outcomes": json.dumps(outcomes if request.runs.simulates else {}),
        "causes": json.dumps({x.name: int(tally.causes[x]) for x in ADVICE if tally.causes[x]}),
        "warnings": json.dumps(findings.warnings),
    }
    attributes = empty.attributes | report
    return Blueprint(empty.sizes, empty.chunks, empty.coordinates, variables, attributes), arrays


def _dtype(array: np.ndarray) -> str:
    return "str" if array.dtype == object else str(array.dtype)


def _attributes(name: str) -> dict[str, object]:
    if name == "changed_outcome":
        return flag_attributes(Outcome, "outcome after the change")
    return {"long_name": _MEANINGS[name]}
