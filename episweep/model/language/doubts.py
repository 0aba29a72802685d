"""Values that a model may hold, but that its writer is unlikely to have meant."""

from collections.abc import Iterable

import numpy as np

from episweep.model.language.definition import Model, formulas, strata_of
from episweep.model.language.expression import Node, constant

_ARITHMETIC = ("+", "*", "negate", "invert", "sum")


def doubts(model: Model) -> list[str]:
    """A warning for each negative rate, for π as a rate, and for a total given as a derivative."""
    lets, equations = formulas(model, "let"), formulas(model, "equations")
    rates = _rates(model, (formula.tree for formula in equations.values()))
    values = model.parameters | {x: constant(f.tree, {}) or 0.0 for x, f in lets.items()}
    for name, table in model.tables.items():
        place = np.unravel_index(table.argmin(), table.shape)
        entry = strata_of(model).entry(name, [int(at) for at in place])
        values[entry] = table[place]
        rates |= {entry} if name in rates and not _has_zero_sums(table) else set()
    found = [
        f"{name} is {value:g} in the model, though a rate or a count cannot be negative. "
        "Check its value."
        for name, value in values.items()
        if value < 0 and name in rates
    ]
    if "pi" in rates and "pi" not in (*values, *equations):
        found.append(
            "pi (π) stands as a rate but is given no value, so it is 3.14159. If it is a "
            "parameter, such as a birth rate, give it a value."
        )
    used = {x.name for f in (*equations.values(), *lets.values()) for x in f.tree.names()}
    found += [
        f"{name} is a compartment that changes at the rate {formula.text}. If it is that total "
        "itself, move it to [let], and drop its initial value."
        for name, formula in equations.items()
        if name in used and _is_total(formula.tree, equations.keys() - {name})
    ]
    return found


def _has_zero_sums(table: np.ndarray) -> bool:
    """Whether it is a matrix of movement, whose diagonal is minus all that leaves."""
    sums = (np.abs(table.sum(axis)).max() for axis in range(table.ndim))
    return table.ndim == 2 and bool(min(sums) <= 1e-6 * np.abs(table).max())


def _is_total(tree: Node, compartments: set[str]) -> bool:
    """Whether an expression is a plain sum of compartments."""
    return tree.kind == "+" and all(term.name in compartments for term in tree.arguments)


def _rates(model: Model, trees: Iterable[Node]) -> set[str]:
    """The names that scale a flow, and so are no exponent, phase, or amplitude of a wave."""
    lets = formulas(model, "let")
    found: set[str] = set()
    pending = list(trees)
    while pending:
        node = pending.pop()
        if node.kind == "name" and node.name not in found:
            found.add(node.name)
            pending += [lets[node.name].tree] if node.name in lets else []
        elif node.kind == "*" and any(x.kind in ("sin", "cos") for x in node.arguments):
            continue
        elif node.kind in _ARITHMETIC:
            # In 2*pi/T and pi*r^2 it is the constant.
            unsigned = (x.arguments[0] if x.kind == "negate" else x for x in node.arguments)
            of_circle = node.kind == "*" and any(
                x.value in (2, 4) or (x.kind == "^" and x.arguments[1].value in (2, 3))
                for x in unsigned
            )
            pending += [x for x in node.arguments if not (of_circle and x.name == "pi")]
    return found
