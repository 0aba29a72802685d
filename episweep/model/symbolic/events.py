"""Events as algebra: when each happens, and the values that it gives."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import sympy as sp

from episweep.model.symbolic.algebra import Expr


@dataclass(frozen=True, eq=False)
class Jump:
    """An event, with every [let] written out. Its `values` all read the state before it."""

    values: dict[str, Expr]
    # The times at which it first happens, and the interval at which it recurs from each.
    times: tuple[Expr, ...] = ()
    every: Expr = sp.oo
    # Or else what triggers it, by turning from zero to any other value.
    condition: Expr | None = None

    @property
    def repeats(self) -> bool:
        return self.every != sp.oo

    @property
    def recurs(self) -> bool:
        """Whether it may still happen however late it is."""
        return self.repeats or self.condition is not None

    @property
    def expressions(self) -> list[Expr]:
        """Those that may change over time."""
        return [*self.values.values(), *([] if self.condition is None else [self.condition])]

    def mapped(self, change: Callable[[Expr], Expr]) -> "Jump":
        """The same with each of its `expressions` changed."""
        condition = None if self.condition is None else change(self.condition)
        values = {name: change(value) for name, value in self.values.items()}
        return replace(self, values=values, condition=condition)
