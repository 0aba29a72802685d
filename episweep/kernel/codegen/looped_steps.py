"""The source of an explicit step over any number of variables, as `steps.py` has for a few."""

from episweep.kernel.codegen.steps import increment, weighted
from episweep.kernel.codegen.writing import entry_point, function, indented
from episweep.kernel.tableaus import Tableau

_STAGE = "k{}[i]".format


def adaptive_step(tableau: Tableau) -> list[str]:
    """One step of an embedded pair, with a Lawson factor for each strain."""
    last = len(tableau.error)
    lines = ["h, y, z = w.h, w.y, w.probe", *_stage_rows(last), "begin_step(w, k1)"]
    for index, (row, node) in enumerate(zip(tableau.stages, tableau.nodes, strict=True), 2):
        # No rate depends on a sink, so only the end of the step needs those.
        count, rows = ("w.n", "w.y_new[i] = z[i]") if index == last else ("w.m", "z[i]")
        lines += [
            f"for i in range({count}):",
            f"    {rows} = y[i] + {increment(row, _STAGE)}",
            f"stage(w, k{index}, {node} * h)",
        ]
    lines += ["for i in range(w.n):", f"    w.defect[i] = {increment(tableau.error, _STAGE)}"]
    stage = ["apply_trends(w, time)", "rates(w, k)", "remove_trends(w, k)"]
    return [
        function("stage(w, k, time)", stage, "compiled"),
        entry_point("step", [*lines, "end_step(w)"]),
    ]


def fixed_step(tableau: Tableau) -> list[str]:
    """Classical steps that together span `w.h`."""
    last = len(tableau.error)
    lines = [
        "w = skip(first, index * first.span)",
        "y, z, h = w.y_new, w.probe, minimum(w.step, w.left)",
        "left = where(w.left - h > 1e-9 * w.step, w.left - h, 0.0)",
        *_stage_rows(last),
        "for i in range(w.n):",
        f"    k1[i] = k{last}[i]",
    ]
    for index, (row, node) in enumerate(zip(tableau.stages, tableau.nodes, strict=True), 2):
        lines += [
            f"for i in range({'w.n' if index == last else 'w.m'}):",
            f"    z[i] = y[i] + {increment(row, _STAGE)}",
            f"w.probe_t = w.t + (w.h - left) - {1 - node} * h",
            f"rates(w, k{index})",
        ]
    lines += [
        "for i in range(w.n):",
        "    size = maximum(abs(y[i]), abs(z[i])) + w.floor[i]",
        f"    defect = abs({weighted(tableau.error, _STAGE)})",
        "    w.error = maximum(defect * rough_inverse(size), w.error)",
        "    y[i] = z[i]",
        "w.left, w.lowest = left, minimum(deepest_dip(w), w.lowest)",
    ]
    blocks = ["for index in range(first.blocks):", *indented(lines)]
    loop = ["first = w", "for _ in range(min(first.repeat, STEPS_AT_ONCE)):", *indented(blocks)]
    return [entry_point("step", loop)]


def _stage_rows(last: int) -> list[str]:
    lines = [f"k{index + 1} = w.stages + {index} * w.n" for index in range(last - 1)]
    return [*lines, f"k{last} = w.slope_new"]
