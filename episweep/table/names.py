"""What the headings of a table mean: a parameter, a slip for one, or a label."""

import re
import unicodedata
from collections.abc import Collection, Sequence

from episweep.errors import InputError, nearest, quoted
from episweep.names import INITIAL, canonical

MAX_LABEL_NAME = 60

# How pandas, readr and pandas' own reader head a column of row names.
_UNNAMED = re.compile(r"|Unnamed: ?\d+|\.\.\.\d+")
# Columns that samplers and users add, some of which are close to short names: id and d.
_BOOKKEEPING = re.compile(
    r"\.?(id|index|row|no|nr|run|rep|set|seed|chain|draw|iter|iteration|sample|scenario|weight|r0)"
    r"|label.*|.*__",
    flags=re.IGNORECASE,
)
# The columns of an exported cube, which may come back as a table of points.
_OUTPUT = re.compile(r"(final|peak|total|low|high)_.+|outcome|cause|reached|period|R0(_ngm)?")


def tidy(heading: object) -> str:
    """A heading without stray spaces, invisible characters or NumPy's comment sign."""
    text = "" if heading is None else str(heading)[:1000]
    text = "".join(c for c in text if unicodedata.category(c) != "Cf")
    return " ".join(text.split()).removeprefix("# ")


def is_unnamed(heading: str) -> bool:
    return bool(_UNNAMED.fullmatch(heading))


class Vocabulary:
    """The names that a table may set, and the model's other names, which it may not."""

    def __init__(self, names: Sequence[str], reserved: Collection[str]) -> None:
        self.names = dict.fromkeys(names)
        self.compartments = [x.removeprefix(INITIAL) for x in names if x.startswith(INITIAL)]
        self.others = {*self.compartments, *reserved}
        self.by_case: dict[str, list[str]] = {}
        for name in names:
            self.by_case.setdefault(name.casefold(), []).append(name)
        self.taken = {name.casefold() for name in (*names, *self.others, "sample", "t")}

    def matches(self, heading: str) -> list[str]:
        """The names that a heading may stand for. An exact match rules out other letter cases."""
        name = canonical(heading)
        if name in self.names:
            return [name]
        if name in self.others:
            return []
        return self.by_case.get(name.replace(" ", "_").casefold(), [])

    def assign(self, headings: Sequence[str], source: str) -> dict[int, str]:
        """The parameter of each column that has one."""
        found: dict[str, int] = {}
        for index, heading in enumerate(headings):
            matches = self.matches(heading)
            if len(matches) > 1:
                raise InputError(
                    f"{source}: column {quoted(heading)} may be {' or '.join(map(quoted, matches))}"
                    ", which differ only in letter case. Spell it as the one that is meant."
                )
            if matches and found.setdefault(matches[0], index) != index:
                raise InputError(
                    f"{source}: columns {found[matches[0]] + 1} and {index + 1} both give "
                    f"'{matches[0]}'. Keep one of them."
                )
        return {index: name for name, index in found.items()}

    def meant(self, heading: str, given: Collection[str]) -> str | None:
        """The name, of those not `given`, for which a numeric column's heading may be a slip."""
        name = canonical(heading)
        if name in self.compartments:
            return INITIAL + name
        if is_unnamed(heading) or _BOOKKEEPING.fullmatch(name) or _OUTPUT.fullmatch(name):
            return None
        free = [choice for choice in self.names if choice not in given]
        bare = re.sub(r" ?[(\[].*[)\]]$", "", name)  # without a unit, or the (0) of I(0)
        stem = re.sub(r"[ _.]?(0|init|initial)$", "", bare)
        starts = [x for x in self.compartments if x.casefold() == stem.casefold()]
        if starts and not self.matches(bare) and INITIAL + starts[0] in free:
            return INITIAL + starts[0]
        return nearest(name, free) or nearest(bare, free)

    def label_name(self, heading: str, position: int) -> str:
        """A name for a label column that is safe as a variable and as a folder in a cube."""
        letters = unicodedata.normalize("NFKD", canonical(heading))
        letters = "".join(c for c in letters if not unicodedata.combining(c))
        name = re.sub(r"[^A-Za-z0-9_]+", "_", letters)[:MAX_LABEL_NAME]
        name = (name if name == heading else name.rstrip("_")).lstrip("_")
        if is_unnamed(heading) or not name:
            name = "index" if position == 0 and is_unnamed(heading) else f"column_{position + 1}"
        if name[0].isdigit() or name.casefold() in self.taken or _OUTPUT.fullmatch(name):
            name = f"label_{name}"
        unique, count = name, 1
        while unique.casefold() in self.taken:
            count += 1
            unique = f"{name}_{count}"
        self.taken.add(unique.casefold())
        return unique
