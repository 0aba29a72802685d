"""Strata, such as ages or patches, and the names of the entries that they give an array."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property

from episweep.errors import InputError, quoted, suggest
from episweep.names import canonical

# An entry's position along each of its strata, counted from zero.
Place = tuple[int, ...]


@dataclass(frozen=True)
class Stratum:
    name: str
    # The positions 1, 2, ... as text, if it was given only a size.
    labels: tuple[str, ...] = field(repr=False)
    indices: tuple[str, ...]
    is_labelled: bool

    def __len__(self) -> int:
        return len(self.labels)

    @cached_property
    def spellings(self) -> list[str]:
        """The labels as they stand in an entry's name, which may become that of a folder."""
        return [label.replace("/", "%2F").replace("\\", "%5C") for label in self.labels]

    @cached_property
    def _places(self) -> dict[str, int]:
        numbered = {str(place + 1): place for place in range(len(self))}
        texts = (*enumerate(self.spellings), *enumerate(self.labels))
        return numbered | {text: place for place, text in texts}

    def find(self, text: str) -> int | None:
        """The place of a label, or else of a position."""
        text = text.strip()
        is_quoted = len(text) > 1 and text[0] == text[-1] and text[0] in "'\""
        return self._places.get(text, self._places.get(text[1:-1]) if is_quoted else None)

    def choices(self, text: str) -> str:
        """A sentence that says what may stand in place of `text`."""
        positions = f"a position from 1 to {len(self):,}."
        if not self.is_labelled:
            return f"Give {positions}"
        return f"{suggest(text, self.labels)} Or give {positions}"


@dataclass(frozen=True)
class Strata:
    """A model's strata, and those that each of its arrays has."""

    declared: dict[str, Stratum] = field(default_factory=dict)
    arrays: dict[str, tuple[Stratum, ...]] = field(default_factory=dict)

    def __bool__(self) -> bool:
        return bool(self.declared)

    @cached_property
    def indices(self) -> dict[str, Stratum]:
        return {index: one for one in self.declared.values() for index in one.indices}

    def over(self, index: str) -> Stratum:
        """The stratum of an index. Primes mark a copy, made so that a sum keeps its own."""
        return self.indices[index.rstrip("'")]

    def of(self, name: str) -> tuple[Stratum, ...]:
        return self.arrays.get(name, ())

    def shape(self, name: str) -> tuple[int, ...]:
        return tuple(map(len, self.of(name)))

    def size(self, name: str) -> int:
        return math.prod(self.shape(name))

    def places(self, name: str) -> Iterator[Place]:
        return itertools.product(*map(range, self.shape(name)))

    def entry(self, name: str, place: Sequence[int]) -> str:
        """The name of one entry, such as `C[0-19,40+]`."""
        labels = [one.spellings[at] for one, at in zip(self.of(name), place, strict=True)]
        return f"{name}[{','.join(labels)}]" if labels else name

    def entries(self, name: str) -> list[str]:
        """The names of all entries, the last index changing fastest. A plain name is its own."""
        return [self.entry(name, place) for place in self.places(name)]

    def own_indices(self, name: str) -> tuple[str, ...]:
        """An index for each stratum of an array, none of them twice."""
        strata = self.of(name)
        return tuple(one.indices[strata[:at].count(one)] for at, one in enumerate(strata))

    def dimensions(self, name: str) -> dict[str, Stratum]:
        """An array's dimensions in a result. A stratum's second one is called `age_2`."""
        strata = self.of(name)
        counts = (strata[: at + 1].count(one) for at, one in enumerate(strata))
        return {
            one.name if count == 1 else f"{one.name}_{count}": one
            for one, count in zip(strata, counts, strict=True)
        }

    def locate(self, text: str, prefix: str = "") -> tuple[str, Place] | None:
        """The array and the place of an entry as a user names it. None if it names no array."""
        head, bracket, rest = text.strip().partition("[")
        head = canonical(head)
        name = head.removeprefix(prefix)
        if not bracket or not head.startswith(prefix) or name not in self.arrays:
            return None
        strata, inside = self.of(name), rest.removesuffix("]")
        if rest.endswith("]") and (place := _place(strata, inside)) is not None:
            return name, place
        example = prefix + self.entry(name, [0] * len(strata))
        parts = inside.split(",") if len(strata) > 1 else [inside]
        for one, part in zip(strata, parts, strict=False):
            if len(parts) == len(strata) and one.find(part) is None:
                raise InputError(
                    f"{quoted(text)}: {one.name} has no {quoted(part)}. {one.choices(part)}"
                )
        raise InputError(
            f"{quoted(text)} is no entry of {name}. Give a label or a position for "
            f"{' and '.join(one.name for one in strata)}, as in {example}."
        )


def _place(strata: Sequence[Stratum], text: str) -> Place | None:
    """Labels may hold commas themselves, so each comma is tried as the end of the first."""
    if len(strata) == 1:
        return None if (at := strata[0].find(text)) is None else (at,)
    for end in (end for end, character in enumerate(text) if character == ","):
        at = strata[0].find(text[:end])
        if at is not None and (rest := _place(strata[1:], text[end + 1 :])) is not None:
            return at, *rest
    return None
