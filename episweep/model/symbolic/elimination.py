"""Linear algebra on expressions, which gives up when they grow: SymPy's own can hang."""

import functools
from dataclasses import dataclass

import sympy as sp

from episweep.model.symbolic.algebra import Expr, Larger, Power, expanded_size, size
from episweep.model.symbolic.graphs import components

Matrix = list[list[Expr]]

_MAX_SIZE = 1500
_MAX_KINDS = 6
# A pivot is a difference. Below this share of its parts, it is rounding error in place of zero.
_ROUNDING = sp.Float(1e-13)


def solve(matrix: Matrix, sides: Matrix) -> tuple[Matrix, tuple[Expr, ...]] | None:
    """The solution by Gaussian elimination, and guards that are positive where the outflows win."""
    count = len(matrix)
    rows = [[*left, *right] for left, right in zip(matrix, sides, strict=True)]
    guards = []
    for column in range(count):
        pivot, diagonal = rows[column][column], matrix[column][column]
        if pivot == 0 or size(sp.Tuple(*rows[column]), _MAX_SIZE) > _MAX_SIZE:
            return None
        margin = 0 if pivot == diagonal else _ROUNDING * Larger(diagonal, -diagonal)
        guards.append(pivot - margin)
        scaled = {at: entry / pivot for at, entry in enumerate(rows[column]) if entry != 0}
        for row in rows:
            if row is not rows[column] and (weight := row[column]) != 0:
                for at, entry in scaled.items():
                    row[at] = row[at] - weight * entry
                if size(sp.Tuple(*row), _MAX_SIZE) > _MAX_SIZE:
                    return None
        rows[column] = [scaled.get(at, sp.S.Zero) for at in range(len(rows[column]))]
    return [row[count:] for row in rows], tuple(dict.fromkeys(guards))


def radius(gains: Matrix, losses: Matrix) -> tuple[Expr, tuple[Expr, ...]] | None:
    """The spectral radius of gains/losses, and the guards under which it holds."""
    # Rows in proportion, as when a share p of cases is asymptomatic, make one kind of new case.
    kinds: dict[tuple[Expr, ...], dict[int, Expr]] = {}
    for index, row in enumerate(gains):
        if size(sp.Tuple(*row), _MAX_SIZE) > _MAX_SIZE or len(kinds) > _MAX_KINDS:
            return None
        if any(entry != 0 for entry in row):
            share, pattern = _factored(row)
            kinds.setdefault(pattern, {})[index] = share
    sides = [[kind.get(row, sp.S.Zero) for kind in kinds.values()] for row in range(len(gains))]
    if (solution := solve(losses, sides)) is None:
        return None
    stays = list(zip(*solution[0], strict=True))
    offspring = [[sp.Add(*map(sp.Mul, pattern, stay)) for stay in stays] for pattern in kinds]
    largest = _largest_eigenvalue(offspring)
    return None if largest is None else (largest, solution[1])


def _factored(row: list[Expr]) -> tuple[Expr, tuple[Expr, ...]]:
    """The factor that all the non-zero entries share, and the row without it."""
    factors = [
        set(sp.Mul.make_args(sp.factor_terms(x) if size(x, 100) <= 100 else x)) - {sp.S.One}
        for x in row
    ]
    shared = set.intersection(*(parts for parts in factors if sp.S.Zero not in parts))
    return sp.Mul(*shared), tuple(sp.Mul(*(parts - shared)) for parts in factors)


def _largest_eigenvalue(matrix: Matrix) -> Expr | None:
    """That of a non-negative matrix whose irreducible blocks have at most two rows."""
    rows = range(len(matrix))
    links = [(row, column) for row in rows for column in rows if matrix[row][column] != 0]
    radii = []
    for block in components(rows, links, strong=True):
        entries = [matrix[row][column] for row in block for column in block]
        if len(block) > 2:
            return None
        if len(block) == 1:
            radii += [entry for entry in entries if entry != 0]
            continue
        a, b, c, d = entries
        if a == d == 0:
            radii.append(Power(b * c, sp.S.Half))
        else:
            radii.append((a + d + Power((a - d) ** 2 + 4 * b * c, sp.S.Half)) / 2)
    return functools.reduce(Larger, radii) if radii else sp.S.Zero


def tidy(expression: Expr) -> Expr:
    """Over one denominator, if the expression is small enough for that to be quick."""
    if size(expression, 200) > 200 or expression.is_Atom:
        return expression
    if isinstance(expression, Larger | Power):
        return expression.func(*map(tidy, expression.args))
    above, below = sp.fraction(sp.together(expression))
    if max(expanded_size(above), expanded_size(below)) > 100:
        return min(expression, sp.factor_terms(expression), key=sp.count_ops)
    shorter = [sp.Mul(*map(_shorter, sp.Mul.make_args(part))) for part in (above, below)]
    forms = (shorter[0] / shorter[1], expression, sp.factor_terms(expression))
    return min(forms, key=lambda form: sp.count_ops(form) + 6 * _depth(form))


def _shorter(factor: Expr) -> Expr:
    forms = (factor, sp.factor_terms(factor), sp.factor_terms(sp.expand_mul(factor)))
    return min(forms, key=sp.count_ops)


def _depth(expression: Expr) -> int:
    """How deeply fractions stand within fractions."""
    divides = expression.is_Pow and expression.exp.is_negative
    return max(map(_depth, expression.args), default=0) + bool(divides)


@dataclass(frozen=True)
class ClosedForm:
    """Formulas that hold wherever every guard is positive."""

    formulas: dict[str, Expr]
    guards: tuple[Expr, ...] = ()
