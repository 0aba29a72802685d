"""`episweep sensitivity`."""

import json
import math
from collections.abc import Hashable
from typing import TYPE_CHECKING, Unpack

import click

from episweep.cli import options, report
from episweep.options import SensitivityOptions

if TYPE_CHECKING:
    import numpy as np
    import xarray as xr

# The indices that each method's table shows. The first ranks the parameters.
_SHOWN = {
    "elasticity": ("elasticity",),
    "sobol": ("ST", "S1"),
    "prcc": ("prcc",),
    "morris": ("mu_star", "sigma"),
}
_TIMES_SHOWN = 7


@click.command()
@options.model
@options.flags(
    SensitivityOptions,
    samples={"help": "Base samples.", "default": "4096; 256 for morris"},
    design={"default": "sobol; lhs for prcc"},
    out={"help": "Store the indices: a cube (.zarr) or a table (.csv, .nc)."},
    rtol={"default": "0.01 with --step, else 1e-12 for elasticity, else 1e-6"},
)
def sensitivity(model: str, **flags: Unpack[SensitivityOptions]) -> None:
    """Rank parameters by their effect on outputs.

    \b
    Examples:
      episweep sensitivity siqs --of R0,final_I --change -50%
      episweep sensitivity siqs --of final_I --vary sigma=0.15:0.6 --vary beta=2:8 --plot levers.png
    """
    from episweep.api.sensitivity import resolve_sensitivity, run_sensitivity

    loaded, chosen = resolve_sensitivity(model, flags)
    found = run_sensitivity(loaded, chosen)
    if chosen["json"]:
        return report.say_json(_summary(found) | {"out": chosen["out"], "plot": chosen["plot"]})
    for output in found.output.values:
        _say_indices(found.sel(output=output), output, found.attrs["method"])
    _say_runs(found)
    for what, path in (("Stored", chosen["out"]), ("Figure", chosen["plot"])):
        if path:
            report.say(f"{what}: {path}")
    return None


def _ranked(found: "xr.Dataset", method: str) -> list[str]:
    """One output's parameters, by the largest size that their index reaches."""
    size = abs(found[_SHOWN[method][0]]).fillna(-1).round(12)
    size = size.max("t") if "t" in size.dims else size
    return [str(name) for name in size.sortby(-size).parameter.values]


def _summary(found: "xr.Dataset") -> dict[str, object]:
    attributes = found.attrs
    outputs: dict[str, dict[Hashable, object]] = {}
    for output in found.output.values:
        one = found.sel(output=output)
        outputs[output] = {name: x.values for name, x in one.items() if "parameter" not in x.dims}
        outputs[output]["parameters"] = {
            parameter: {
                name: x.sel(parameter=parameter).values
                for name, x in one.items()
                if "parameter" in x.dims
            }
            for parameter in _ranked(one, attributes["method"])
        }
    space = json.loads(attributes["space"])
    return {
        **{key: attributes[key] for key in ("method", "runs") if key in attributes},
        **{key: space[key] for key in ("samples", "design", "seed") if key in space},
        **{key: json.loads(attributes[key]) for key in ("outcomes", "causes", "warnings")},
        **{key: found[key].values for key in ("t", "change") if key in found.dims},
        "outputs": outputs,
    }


def _say_indices(found: "xr.Dataset", output: str, method: str) -> None:
    found = found.sel(parameter=_ranked(found, method))
    title = "outcome (does the disease persist?)" if output == "outcome" else output
    reasons = found["reason"]
    if "t" in found.dims:
        report.say(f"{title.removeprefix('final_')} over time: {_SHOWN[method][0]}")
        index = found[_SHOWN[method][0]]
        shown = _some_times(found["t"].values)
        columns = [_cells(f"t={t:.6g}", index.sel(t=t), _form(index)) for t in shown]
        reasons = reasons.sel(t=shown)
    elif method == "elasticity":
        report.say(f"{title} = {float(found['value']):.8g}")
        columns = _local_columns(found)
    else:
        report.say(title)
        columns = _sampled_columns(found, method)
    _say_columns(found, columns)
    for change in found["change"].values if {"t", "change"} <= set(found.dims) else ():
        report.say(f"  Change with the parameter at {100 * change:+g}%:")
        moved = found["relative_change"].sel(change=change)
        _say_columns(found, [_cells(f"t={t:.6g}", moved.sel(t=t), "+z.2%") for t in shown])
    for reason in dict.fromkeys(filter(None, reasons.values.ravel())):
        report.say(f"  NaN: {reason}.")
    if "runs_missing" in found and (missing := int(found["runs_missing"].max())):
        used = int(found["samples_used"].min())
        report.say(f"  No value at {report.plural(missing, 'run')}; {used:,} samples were usable.")
    report.say()


def _say_columns(found: "xr.Dataset", columns: list[list[str]]) -> None:
    rows = zip(["parameter", *found.parameter.values], *columns, strict=True)
    report.say_table(rows, "<" + ">" * len(columns))


def _cells(title: str, numbers: "xr.DataArray", form: str) -> list[str]:
    return [title, *("NaN" if math.isnan(x) else format(x, form) for x in numbers.values)]


def _form(index: "xr.DataArray") -> str:
    if index.name == "elasticity":
        return "z.5f"
    return "#.4g" if index.name in _SHOWN["morris"] else "z.3f"


def _some_times(times: "np.ndarray") -> "np.ndarray":
    if len(times) <= _TIMES_SHOWN:
        return times
    times = times[times > 0]
    return times[[round((len(times) - 1) * i / (_TIMES_SHOWN - 1)) for i in range(_TIMES_SHOWN)]]


def _local_columns(found: "xr.Dataset") -> list[list[str]]:
    columns = [
        _cells("value", found["parameter_value"], ".6g"),
        _cells("elasticity", found["elasticity"], _form(found["elasticity"])),
    ]
    for change in found["change"].values if "change" in found.dims else ():
        one = found.sel(change=change)
        columns.append(_cells(f"at {100 * change:+g}%", one["changed_value"], ".7g"))
        columns.append(_cells("change", one["relative_change"], "+z.2%"))
        if "changed_outcome" in one:
            names = one["changed_outcome"].flag_meanings.split()
            reached = [names[code] for code in one["changed_outcome"].values]
            before = json.loads(found.attrs["outcomes"])
            if not all(before[name] for name in reached):
                columns.append(["becomes", *("" if before[name] else name for name in reached)])
    return columns


def _sampled_columns(found: "xr.Dataset", method: str) -> list[list[str]]:
    columns = []
    for name in _SHOWN[method]:
        form = _form(found[name])
        lows, highs = (_cells("", found[f"{name}_{end}"], form)[1:] for end in ("low", "high"))
        spans = ("" if a == "NaN" else f"{a} to {b}" for a, b in zip(lows, highs, strict=True))
        columns += [_cells(name, found[name], form), ["95% interval", *spans]]
    if method == "prcc":
        values = _cells("p", found["p_value"], ".2g")
        columns.append(["<1e-300" if cell == "0" else cell for cell in values])
        columns.append(["", *("not monotone" if x == 0 else "" for x in found["monotone"].values)])
    return columns


def _say_runs(found: "xr.Dataset") -> None:
    outcomes, causes, space = (json.loads(found.attrs[x]) for x in ("outcomes", "causes", "space"))
    reached = [name for name, count in outcomes.items() if count]
    if found.attrs["method"] != "elasticity":
        report.say(
            f"{report.plural(found.attrs['runs'], 'run')} from {space['samples']:,} samples "
            f"({space['design']} design, seed {space['seed']})"
        )
        # The causes of failures are among the warnings.
        report.say_counts(outcomes, {x: causes[x] for x in causes.keys() & {"until_reached"}})
    elif reached and "until_reached" not in causes:
        report.say(f"Outcome at this point: {reached[0]}")
