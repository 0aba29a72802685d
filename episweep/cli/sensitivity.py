"""`episweep sensitivity`."""

import json
import math
from typing import Any

import click

from episweep.cli import options, report
from episweep.errors import InputError, quoted

# The indices that each method's table shows. The first ranks the parameters.
_SHOWN = {
    "elasticity": ("elasticity",),
    "sobol": ("ST", "S1"),
    "prcc": ("prcc",),
    "morris": ("mu_star", "sigma"),
}
_TIMES_SHOWN = 7


def _names_or_ranges(_context: click.Context, _flag: click.Parameter, given: Any) -> Any:
    found: dict[str, str | None] = {}
    for text in given:
        options.require_one_pair("vary", text)
        names, sign, value = text.partition("=")
        for name in map(str.strip, [names] if sign else names.split(",")):
            if name in found:
                raise InputError(f"--vary gives {quoted(name)} twice. Keep one.")
            found[name] = value if sign else None
    return found or None


@click.command()
@options.model
@options.repeatable("--of", "OUTPUTS", "Such as final_I,peak_I or outcome.  [default: R0]")
@click.option(
    "--method",
    metavar="NAME",
    help="elasticity, sobol, prcc or morris.  [default: sobol with ranges, else elasticity]",
)
@click.option(
    "--vary",
    multiple=True,
    metavar="NAME=RANGE",
    callback=_names_or_ranges,
    help="A distribution, such as 0.1:1 or lognormal(0, 1). For elasticity, just names.",
)
@options.set_values
@options.repeatable("--change", "PERCENT", "Change each parameter in turn, as by -50%.")
@click.option("--times", metavar="RANGE", help="Give the indices at these times, as 0:100:51.")
@options.until("Run to this time, not to the long run.")
@click.option(
    "--samples",
    type=options.NUMBER,
    metavar="N",
    help="Base samples.  [default: 4096; 256 for morris]",
)
@click.option(
    "--design", metavar="NAME", help="sobol, lhs or random.  [default: sobol; lhs for prcc]"
)
@options.seed
@options.out("Store the indices: a cube (.zarr) or a table (.csv, .nc).")
@options.plot
@options.solving
@options.infected
@options.scheduling
@options.overwrite
@options.json
def sensitivity(model: str, **flags: Any) -> None:
    """Rank parameters by their effect on outputs.

    \b
    Examples:
      episweep sensitivity siqs --of R0,final_I --change -50%
      episweep sensitivity siqs --of final_I --vary sigma=0.15:0.6 --vary beta=2:8 --plot levers.png
    """
    from episweep.api.sensitivity import resolve_sensitivity, run_sensitivity

    loaded, chosen = resolve_sensitivity(model, flags)
    found = run_sensitivity(loaded, chosen)
    summary = _summary(found) | {key: chosen[key] for key in ("out", "plot")}
    if chosen["json"]:
        return report.say_json(summary)
    for output in summary["outputs"]:
        _say_indices(found.sel(output=output), output, summary["method"])
    _say_runs(summary)
    for key, what in (("out", "Stored"), ("plot", "Figure")):
        if summary[key]:
            report.say(f"{what}: {summary[key]}")
    return None


def _ranked(found: Any, method: str) -> list[str]:
    """One output's parameters, by the largest size that their index reaches."""
    size = abs(found[_SHOWN[method][0]]).fillna(-1).round(12)
    size = size.max("t") if "t" in size.dims else size
    return [str(name) for name in size.sortby(-size).parameter.values]


def _summary(found: Any) -> dict[str, Any]:
    attributes, outputs = found.attrs, {}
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


def _say_indices(found: Any, output: str, method: str) -> None:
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


def _say_columns(found: Any, columns: list[list[str]]) -> None:
    rows = zip(["parameter", *found.parameter.values], *columns, strict=True)
    report.say_table(rows, "<" + ">" * len(columns))


def _cells(title: str, numbers: Any, form: str) -> list[str]:
    return [title, *("NaN" if math.isnan(x) else format(x, form) for x in numbers.values)]


def _form(index: Any) -> str:
    if index.name == "elasticity":
        return "z.5f"
    return "#.4g" if index.name in _SHOWN["morris"] else "z.3f"


def _some_times(times: Any) -> Any:
    if len(times) <= _TIMES_SHOWN:
        return times
    times = times[times > 0]
    return times[[round((len(times) - 1) * i / (_TIMES_SHOWN - 1)) for i in range(_TIMES_SHOWN)]]


def _local_columns(found: Any) -> list[list[str]]:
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


def _sampled_columns(found: Any, method: str) -> list[list[str]]:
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


def _say_runs(summary: dict[str, Any]) -> None:
    reached = [name for name, count in summary["outcomes"].items() if count]
    if summary["method"] != "elasticity":
        report.say(
            f"{report.plural(summary['runs'], 'run')} from {summary['samples']:,} samples "
            f"({summary['design']} design, seed {summary['seed']})"
        )
        # The causes of failures are among the warnings.
        report.say_counts({"outcomes": summary["outcomes"], "causes": {}})
    elif reached:
        report.say(f"Outcome at this point: {reached[0]}")
    if "until_reached" in summary["causes"]:
        report.say("A run that is undecided at its last time still has its values up to then.")
