"""The source of a model's explicit step, written out from a table of coefficients."""

from collections.abc import Callable, Sequence

from episweep.kernel.codegen.lawson import growth_lines
from episweep.kernel.codegen.program import Program
from episweep.kernel.codegen.writing import entry_point, function, indented, state
from episweep.kernel.cutoffs import MAX_FOLDS, NO_TREND, TINY
from episweep.kernel.tableaus import Tableau

# With more variables times stages than this, a step overflows the registers. Loops over rows of
# memory then run faster than what LLVM makes of the unrolled sums, and compile far sooner.
_MOST_UNROLLED = 70


def judge(program: Program) -> str:
    """The error of a step against the tolerance, and how far below zero it went."""
    sizes = [f"return maximum(abs(y), abs(y_new)) + read_state(w.floor, {program.n})"]
    dip = ["lowest = lanes(0.0)"]
    for strain in program.strains:
        dip += ["least = lanes(0.0)", *(f"least = minimum(y[{i}], least)" for i in strain)]
        margin = f" + 1e-8 * ({' + '.join(f'y[{i}]' for i in strain)})" * (len(strain) > 1)
        dip.append(f"lowest = minimum(least{margin}, lowest)")
    for i in range(program.core, len(program.symbols)):
        dip.append(f"lowest = minimum(y[{i}] + w.dip * w.floor[{i}], lowest)")
    squares = " + ".join(f"ratio[{i}] * ratio[{i}]" for i in range(program.n))
    verdict = [
        "ratio = defect * rough_inverse(sizes(w, y, y_new))",
        f"w.error = ({squares}) * (1.0 / (w.tolerance * w.tolerance))",
        "w.lowest = deepest_dip(w, y_new)",
    ]
    states = ", ".join(f"read_state(w.{name}, {program.n})" for name in ("y", "y_new", "defect"))
    return "\n\n".join(
        [
            function("sizes(w, y, y_new)", sizes),
            function("deepest_dip(w, y)", [*dip, "return lowest"]),
            function("judge(w, y, y_new, defect)", verdict),
            function("judge_rows(w)", [f"judge(w, {states})"], "compiled"),
            entry_point("measure", ["judge_rows(w)"]),
        ]
    )


def fixed_step(program: Program, tableau: Tableau) -> str:
    """Classical steps that together span `w.h`.

    Each pair of stages runs through all the blocks before the next. The CPU can overlap that
    much of several blocks, where a whole step would leave it waiting on one.
    """
    n, last, lines = program.n, len(tableau.error), []
    places = ["w.slope_new", *(f"(w.stages + {index * n})" for index in range(last - 2))]
    for index, (row, node) in enumerate(zip(tableau.stages, tableau.nodes, strict=True), 2):
        if index % 2 == 0:
            opening = [
                "w = skip(first, index * first.span)",
                f"y, h = read_state(w.y_new, {n}), minimum(w.step, w.left)",
                "left = where(w.left - h > 1e-9 * w.step, w.left - h, 0.0)",
                *(f"k{i + 1} = read_state({places[i]}, {n})" for i in range(index - 1)),
            ]
            lines += ["for index in range(first.blocks):", *indented(opening)]
        stage = [
            f"x = y + {increment(row)}",
            f"k{index} = rates(w, w.t + (w.h - left) - {1 - node} * h, x)",
        ]
        if index == last or index < last - last % 2:  # a later loop reads it
            stage.append(f"{places[(index - 1) % (last - 1)]}[0] = k{index}")
        lines += indented(stage)
    ending = [
        # The driver applies the first weight and the step, once for many steps.
        f"ratio = abs({weighted(tableau.error, 'k{}'.format)}) * rough_inverse(sizes(w, y, x))",
        "worst = w.error",
        *(f"worst = maximum(ratio[{i}], worst)" for i in range(n)),
        "w.error, w.lowest = worst, minimum(deepest_dip(w, x), w.lowest)",
        "w.y_new[0], w.left = x, left",
    ]
    loop = ["first = w", "for _ in range(min(first.repeat, STEPS_AT_ONCE)):"]
    return entry_point("step", loop + indented(lines + indented(ending)))


def adaptive_step(program: Program, tableau: Tableau) -> str:
    """One step of an embedded pair, with a Lawson factor for each strain."""
    strains = range(len(program.strains))
    lines = ["t, h = w.t, w.h", f"limit = {0.94 * MAX_FOLDS} * rough_inverse(h + {TINY})"]
    for k, strain in enumerate(program.strains):
        rate, size = (" + ".join(f"w.{name}[{i}]" for i in strain) for name in ("slope", "y"))
        lines += [
            f"g{k} = ({rate}) / ({size} + {TINY})",
            # Growth as fast as that is no trend: the strain is being seeded from outside.
            f"g{k} = where(g{k} > {NO_TREND} * limit, 0.0, minimum(maximum(g{k}, -limit), limit))",
            f"folds{k} = g{k} * h",
        ]
    lines.append(f"growth = {state([*(f'g{k}' for k in strains), '0.0'])}")
    up = state([*(f"up{k}" for k in strains), "0.0"])
    each_strain = [growth_lines(k, tableau.nodes, tableau.lattice) for k in strains]
    exponentials = [
        [*(line for stages in each_strain for line in stages[index]), f"up = {up}"]
        for index in range(len(tableau.stages))
    ]
    if program.n * len(tableau.error) <= _MOST_UNROLLED:
        return entry_point("step", lines + _unrolled(program, tableau, exponentials))
    stage = f"k[0] = detrended(w, t, read_state(w.y_new, {program.n}), growth, up)"
    return "\n\n".join(
        [
            function("stage(w, k, t, growth, up)", [stage], "compiled"),
            entry_point("step", lines + _looped(program, tableau, exponentials)),
        ]
    )


def _unrolled(program: Program, tableau: Tableau, exponentials: list[list[str]]) -> list[str]:
    def each(in_strain: str, otherwise: str) -> str:
        places = ((i, program.strain_of.get(i)) for i in range(program.n))
        return state((otherwise if k is None else in_strain).format(i=i, k=k) for i, k in places)

    lines = [
        f"y = read_state(w.y, {program.n})",
        f"k1 = {each('w.slope[{i}] - g{k} * y[{i}]', 'w.slope[{i}]')}",
    ]
    for index, (row, node) in enumerate(zip(tableau.stages, tableau.nodes, strict=True)):
        lines += [
            *exponentials[index],
            f"z = y + {increment(row)}",
            f"k{index + 2} = detrended(w, t + {node} * h, z, growth, up)",
        ]
    last = f"k{len(tableau.error)}[{{i}}]"
    return [
        *lines,
        f"w.y_new[0] = {each('z[{i}] * up{k}', 'z[{i}]')}",
        f"w.slope_new[0] = {each(f'({last} + g{{k}} * z[{{i}}]) * up{{k}}', last)}",
        f"judge(w, y, z, {increment(tableau.error)})",
    ]


def _looped(program: Program, tableau: Tableau, exponentials: list[list[str]]) -> list[str]:
    last, member = len(tableau.error), "k{}[i]".format
    lines = [f"k{index + 1} = w.stages + {index * program.n}" for index in range(last - 1)]
    lines += [f"k{last}, y, z = w.slope_new, w.y, w.y_new"]
    # The bounds are read from the block, or LLVM would unroll the loops again.
    spans = [
        f"range(w.strain_start[{k}], w.strain_start[{k + 1}])" for k in range(len(program.strains))
    ]
    for k, span in enumerate(spans):
        lines += [f"for i in {span}:", f"    k1[i] = w.slope[i] - g{k} * y[i]"]
    lines += ["for i in range(w.core, w.n):", "    k1[i] = w.slope[i]"]
    for index, (row, node) in enumerate(zip(tableau.stages, tableau.nodes, strict=True)):
        lines += [
            *exponentials[index],
            "for i in range(w.n):",
            f"    z[i] = y[i] + {increment(row, member)}",
            f"stage(w, k{index + 2}, t + {node} * h, growth, up)",
        ]
    lines += ["for i in range(w.n):", f"    w.defect[i] = {increment(tableau.error, member)}"]
    lines.append("judge_rows(w)")
    for k, span in enumerate(spans):
        lines += [
            f"for i in {span}:",
            f"    k{last}[i], z[i] = (k{last}[i] + g{k} * z[i]) * up{k}, z[i] * up{k}",
        ]
    return lines


def increment(weights: Sequence[float], stage: Callable[[int], str] = "k{}".format) -> str:
    """The first weight is taken out: it costs one product for the step, not one for each rate."""
    return f"({next(filter(None, weights))!r} * h) * ({weighted(weights, stage)})"


def weighted(weights: Sequence[float], stage: Callable[[int], str]) -> str:
    """The weighted stages, over the first weight. Stages of equal weight share one product."""
    alike: dict[float, list[int]] = {}
    for index, weight in enumerate(weights):
        if weight:
            alike.setdefault(abs(weight), []).append(index)
    first, parts = next(filter(None, weights)), []
    for lead, *others in alike.values():
        total = stage(lead + 1)
        for index in others:
            total += f" {'+' if weights[index] == weights[lead] else '-'} {stage(index + 1)}"
        total = f"({total})" if others else total
        parts.append(total if weights[lead] == first else f"{weights[lead] / first!r} * {total}")
    return " + ".join(parts).replace("+ -", "- ")
