"""The keys of a model's tables: a name with any subscripts, or the two ends of a flow."""

import re
from collections.abc import Iterable
from typing import NamedTuple

from episweep.errors import InputError, quoted, suggest
from episweep.model.language.expression import ExpressionError, Node, parse
from episweep.model.language.strata import Strata, Stratum
from episweep.names import canonical, differentiated

MAX_NAME_LENGTH = 100
_MAX_SUBSCRIPTS = 6

_SUBSCRIPT = re.compile(r"""(?:'[^']*'|"[^"]*"|[^,])+""")
# An arrow that is no part of a quoted label.
_ARROW = re.compile(r"""(?:[-−–]+>|→|⟶)(?=[^']*(?:'[^']*'[^']*)*$)""")


class Key(NamedTuple):
    name: str
    # What stands between its square brackets, split at the commas.
    subscripts: tuple[str, ...] = ()

    def __str__(self) -> str:
        return f"{self.name}[{','.join(self.subscripts)}]" if self.subscripts else self.name

    def tree(self, strata: Strata) -> Node:
        """The entries that it stands for. A bare name stands for all of them."""
        whole = self if self.subscripts else Key(self.name, strata.own_indices(self.name))
        try:
            return parse(str(whole), strata, strata.indices)
        except ExpressionError as fault:
            raise InputError(f"in the key {quoted(self)}, {fault.problem}. {fault.mend}") from None


def read_key(text: object, table: str) -> Key:
    """A key, without any mark of a derivative or of an initial value."""
    before, bracket, rest = str(text).strip().partition("[")
    inside, closing, after = rest.rpartition("]")
    name = before.rstrip() + after if closing else before + bracket + rest
    if table == "equations":
        name = differentiated(name) or name
    name = canonical(name.removesuffix("(0)") if table == "initial" else name)
    subscripts = tuple(part.strip() for part in _SUBSCRIPT.findall(inside[:1000]))
    is_flow = bool(_ARROW.search(str(text)[:1000]))
    if is_flow or not is_name(name) or bool(closing) != bool(subscripts):
        mend = "A flow belongs under [flows]. " * is_flow
        raise InputError(
            f"{quoted(text)} in [{table}] is not a name. {mend}Use up to {MAX_NAME_LENGTH} "
            "letters, digits and underscores, starting with a letter."
        )
    if len(subscripts) > _MAX_SUBSCRIPTS:
        raise InputError(f"{quoted(text)} is beyond the limit of {_MAX_SUBSCRIPTS} subscripts.")
    return Key(name, subscripts)


def is_name(text: str) -> bool:
    return len(text) <= MAX_NAME_LENGTH and bool(re.fullmatch(r"[^\W\d]\w*", text))


def read_ends(text: object) -> tuple[Key | None, Key | None]:
    """Where a flow comes from and where it goes. None is the outside."""
    ends = _ARROW.split(str(text)[:1000])
    if len(ends) != 2 or not "".join(ends).strip() or re.search(r"\+(?![^[]*\])", str(text)[:1000]):
        raise InputError(
            f"{quoted(text)} in [flows] is not a flow. Give one arrow, with one compartment or "
            'none on each side: "S -> I", "-> S" or "I ->".'
        )
    giver, taker = (read_key(end, "flows") if end.strip() else None for end in ends)
    if giver == taker:
        raise InputError(f"the flow {quoted(text)} ends where it starts. Change one end.")
    return giver, taker


def arrays_in(keys: Iterable[Key], strata: Strata) -> dict[str, tuple[Stratum, ...]]:
    """The strata of each name, from the indices in its keys."""
    found: dict[str, list[Stratum | None]] = {}
    first: dict[str, Key] = {}
    for key in (key for key in keys if key.subscripts):
        known = found.setdefault(key.name, [None] * len(key.subscripts))
        earlier = first.setdefault(key.name, key)
        words = (canonical(re.split(r"[-+−–]", text)[0]) for text in key.subscripts)
        own = [strata.indices.get(word) for word in words]
        pairs = list(zip(known, own, strict=False))
        if len(own) != len(known) or any(a and b and a != b for a, b in pairs):
            raise InputError(
                f"{quoted(earlier)} and {quoted(key)} give {key.name} different strata. Use the "
                "same ones, in the same order."
            )
        found[key.name] = [a or b for a, b in pairs]
    return {name: _all_known(first[name], known, strata) for name, known in found.items()}


def _all_known(key: Key, known: list[Stratum | None], strata: Strata) -> tuple[Stratum, ...]:
    if not strata:
        raise InputError(
            f"{quoted(key)} has a subscript, but the model has no strata. Add a table such as "
            f'[strata.age], with size = 3 and indices = ["i", "j"].'
        )
    found = []
    for text, stratum in zip(key.subscripts, known, strict=True):
        holders = [one for one in strata.declared.values() if one.find(text) is not None]
        if stratum is None and len(holders) != 1:
            raise InputError(
                f"{quoted(text)} in {quoted(key)} is not an index. {suggest(text, strata.indices)}"
            )
        found.append(stratum or holders[0])
    for stratum in found:
        if found.count(stratum) > len(stratum.indices):
            raise InputError(
                f"{quoted(key)} needs {found.count(stratum)} indices of {stratum.name}. Add one "
                f"to the indices under [strata.{stratum.name}]."
            )
    return tuple(found)
