"""Rates rearranged around each strain's exponential trend.

Within a step a strain is x = z*U, where U = exp(g*time) and g is its growth rate at the start. The
method integrates z, which barely changes while the strain is rare. So an infection keeps its
relative accuracy through any trough, at no cost in steps (Lawson's integrating factor).
"""

import math
from collections.abc import Sequence

import sympy as sp

from episweep.kernel.codegen.printing import Scaled
from episweep.kernel.cutoffs import MAX_FOLDS
from episweep.model.symbolic.algebra import Expr

# A sum, as each of its scales with the sum of what that scale multiplies.
_Groups = dict[Expr, Expr]


class Factoring:
    """Takes scales out of expressions. `members` maps a variable to its scale and what is left."""

    def __init__(self, members: dict[Expr, tuple[Expr, Expr]]) -> None:
        self._members = members
        self._known: dict[Expr, _Groups] = {}

    def whole(self, expression: Expr) -> Expr:
        """The same value, with one product for each scale."""
        return _joined(self._groups(expression))

    def over(self, expression: Expr, scale: Expr) -> tuple[Expr, Expr]:
        """(a, b) such that the expression is scale*a + b."""
        groups = self._groups(expression)
        scaled = {key / scale: part for key, part in groups.items() if key.has(scale)}
        return _joined(scaled), _joined({k: v for k, v in groups.items() if not k.has(scale)})

    def _groups(self, node: Expr) -> _Groups:
        if node not in self._known:
            self._known[node] = self._split(node)
        return self._known[node]

    def _split(self, node: Expr) -> _Groups:
        if node in self._members:
            return dict([self._members[node]])
        if self._members.keys().isdisjoint(node.free_symbols):
            return {sp.S.One: node}
        if node.is_Add:
            terms: dict[Expr, list[Expr]] = {}
            for term in node.args:
                for scale, part in self._groups(term).items():
                    terms.setdefault(scale, []).append(part)
            return {scale: sp.Add(*parts) for scale, parts in terms.items()}
        if node.is_Mul:
            scales, parts = zip(*map(self._factor, node.args), strict=True)
            return {sp.Mul(*scales): sp.Mul(*parts)}
        if node.is_Pow and node.exp.is_Integer and node.exp > 0:
            scale, part = self._factor(node.base)
            return {scale**node.exp: part**node.exp}
        return {sp.S.One: node.func(*map(self.whole, node.args))}

    def _factor(self, node: Expr) -> tuple[Expr, Expr]:
        groups = self._groups(node)
        return next(iter(groups.items())) if len(groups) == 1 else (sp.S.One, _joined(groups))


def _joined(groups: _Groups) -> Expr:
    return sp.Add(
        *(part if scale == 1 else Scaled.of(scale, part) for scale, part in groups.items())
    )


def growth_lines(strain: int, nodes: Sequence[float], lattice: int) -> list[list[str]]:
    """For each node in turn, the lines that set `up{strain}` to exp(node * `folds{strain}`).

    Each is a whole power of exp(folds/lattice), times a short series for what is left over.
    """
    folds, known = f"folds{strain}", [1]
    lines = [[f"u{strain}_1 = {_series(folds, 1 / lattice, 1e-11 / lattice)}"]]
    for node in nodes:
        count = round(node * lattice)
        lines[-1] += [
            f"u{strain}_{total} = u{strain}_{first} * u{strain}_{second}"
            for total, first, second in _addition_chain(count, known)
        ]
        # An error here touches only the coupling to other compartments, and is far smaller
        # at the short steps of a tight tolerance.
        left = node - count / lattice
        series = f" * {_series(folds, left, 1e-9)}" if abs(left) > 1e-12 else ""
        lines[-1].append(f"up{strain} = u{strain}_{count}{series}")
        lines.append([])
    return lines[:-1]


def _series(folds: str, share: float, error: float) -> str:
    terms = [1.0]
    while abs(share * MAX_FOLDS) ** len(terms) / math.factorial(len(terms)) > error:
        terms.append(terms[-1] * share / len(terms))
    return f"polynomial({folds}, {tuple(terms)})"


def _addition_chain(target: int, known: list[int]) -> list[tuple[int, int, int]]:
    """Sums that lead from the `known` numbers to `target`, each added to `known`."""
    if target in known:
        return []
    first = next((x for x in known if target - x in known), None)
    if first is None:
        pairs = {a + b for a in known for b in known}
        first = next((x for x in known if target - x in pairs), None)
    if first is None:
        first = max(known) if max(known) < target < 2 * max(known) else target // 2
    sums = _addition_chain(first, known) + _addition_chain(target - first, known)
    known.append(target)
    return [*sums, (target, first, target - first)]
