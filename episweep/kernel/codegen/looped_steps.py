"""The source of an explicit step over any number of variables, as `steps.py` has for a few."""

from collections.abc import Mapping, Sequence

from episweep.kernel.codegen.steps import increment, weighted
from episweep.kernel.codegen.writing import entry_point, function, indented
from episweep.kernel.tableaus import Tableau

_STAGE = "k{}[i]".format


def adaptive_step(tableau: Tableau) -> list[str]:
    """One step of an embedded pair, with a Lawson factor for each strain.

    Its speed is that of the cache, so a pass over the stages serves as many sums as it can.
    """
    last, rows = len(tableau.error), tableau.stages
    lines = ["h, y, z, starts = w.h, w.y, w.probe, w.strain_start", *_stage_rows(tableau)]
    lines.append("begin_step(w, k1)")
    for index, (row, node) in enumerate(zip(rows, tableau.nodes, strict=True), 2):
        body = [f"z[i] = factor * (y[i] + {increment(row, _STAGE)})"]
        if _is_ahead(tableau, index):
            body = ["z[i] = factor * w.y_new[i]"]
        elif _is_ahead(tableau, index + 1):
            body = _together({"x": row, "ahead": rows[index - 1]})
            body.append("z[i], w.y_new[i] = factor * (y[i] + x), y[i] + ahead")
        elif index == last:
            body = _together({"x": row, "defect": tableau.error[:-1]})
            body.append("z[i], w.defect[i] = factor * (y[i] + x), defect")
        # No rate depends on a sink, so only the end of the step needs those.
        lines += [
            f"for part in range(w.n_strains + {1 + (index == last)}):",
            f"    factor = trend_factor(w, part, {node} * h)",
            "    for i in range(starts[part], starts[part + 1]):",
            *indented(indented(body)),
            f"stage(w, k{index})",
        ]
    return [
        function("stage(w, k)", ["rates(w, k)", "remove_trends(w, k)"], "compiled"),
        entry_point("step", [*lines, f"end_step(w, {tableau.error[-1]!r} * h)"]),
    ]


def _is_ahead(tableau: Tableau, stage: int) -> bool:
    """Whether a stage needs nothing of the one before it, so that one pass can serve both."""
    return 2 < stage < len(tableau.error) and not tableau.stages[stage - 2][-1]


def _together(sums: Mapping[str, Sequence[float]]) -> list[str]:
    """Lines for several weighted sums of the stages, each of which is loaded once."""
    used = sorted({at + 1 for row in sums.values() for at, weight in enumerate(row) if weight})
    loads = [f"s{stage} = k{stage}[i]" for stage in used]
    return loads + [f"{name} = {increment(row, 's{}'.format)}" for name, row in sums.items()]


def fixed_step(tableau: Tableau) -> list[str]:
    """Classical steps that together span `w.h`."""
    last = len(tableau.error)
    lines = [
        "w = skip(first, index * first.span)",
        "y, z, h = w.y_new, w.probe, minimum(w.step, w.left)",
        "left = where(w.left - h > 1e-9 * w.step, w.left - h, 0.0)",
        *(f"k{stage} = w.stages + {stage - 1} * w.n" for stage in range(1, last)),
        f"k{last} = w.slope_new",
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


def _stage_rows(tableau: Tableau) -> list[str]:
    """A stage takes the rows of an earlier one that is no longer needed."""
    last, holders, lines = len(tableau.error), list[int](), []

    def is_needed(stage: int, after: int) -> bool:
        later = range(after + 1 + _is_ahead(tableau, after + 1), last + 1)
        weights = [tableau.error[stage - 1], *(tableau.stages[x - 2][stage - 1] for x in later)]
        return any(weights)

    for stage in range(1, last):
        free = (slot for slot, holder in enumerate(holders) if not is_needed(holder, stage))
        slot = next(free, len(holders))
        holders[slot : slot + 1] = [stage]
        lines.append(f"k{stage} = w.stages + {slot} * w.n")
    return [*lines, f"k{last} = w.slope_new"]
