"""A cached property that several threads can compute at once, each on its own object."""

from collections.abc import Callable
from typing import Generic, TypeVar

_Owner = TypeVar("_Owner")
_Value = TypeVar("_Value")


class lazy(Generic[_Owner, _Value]):
    """Before Python 3.12, `functools.cached_property` holds one lock for all objects of a class.

    Whatever solves a chunk behind that would leave all but one thread waiting.
    """

    def __init__(self, compute: Callable[[_Owner], _Value]) -> None:
        self._compute = compute

    def __get__(self, owner: _Owner, kind: type | None = None) -> _Value:
        if owner is None:  # looked up on the class, as by doctest
            return self  # type: ignore[return-value]
        value = vars(owner)[self._compute.__name__] = self._compute(owner)
        return value
