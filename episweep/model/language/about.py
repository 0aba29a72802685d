"""What a model says of its own names: [about] and `time_unit`. None of it changes a result."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from enum import Enum, auto

from episweep.errors import InputError, quoted, suggest
from episweep.names import INITIAL, canonical

DESCRIBING_KEYS = ("description", "time_unit", "about")
_FIELDS = ("label", "unit", "source", "range")
_LONGEST_TEXT = 500


class Unit(Enum):
    """How the unit of an output follows from that of its X, and that of time."""

    none = auto()
    same = auto()
    time = auto()
    rate = auto()
    integral = auto()


@dataclass(frozen=True)
class About:
    time_unit: str = ""
    # For each bare name, whichever of _FIELDS it has.
    entries: dict[str, dict[str, str]] = field(default_factory=dict)

    def to_dict(self) -> dict[str, object]:
        entries = {name: dict(one) for name, one in self.entries.items()}
        found: dict[str, object] = {"time_unit": self.time_unit, "about": entries}
        return {key: value for key, value in found.items() if value}

    def said_of(self, name: str, key: str) -> str:
        """One field, for a name, an entry of an array, or an initial value. Empty if not given."""
        whole, bracket, entry = name.partition("[")
        before = ""
        if whole not in self.entries and whole.startswith(INITIAL) and key in ("label", "unit"):
            whole, before = whole.removeprefix(INITIAL), "initial "
        text = self.entries.get(whole, {}).get(key, "")
        return (
            f"{before}{text}{' ' * bool(bracket)}{bracket}{entry}"
            if text and key == "label"
            else text
        )

    def unit(self, name: str, rule: Unit = Unit.same) -> str:
        """Empty if it is not known. Units are put together as text, and never converted."""
        own, time = self.said_of(name, "unit"), self.time_unit
        one_time = re.sub(r"(?<=\w{3})s$", "", time)
        if rule is Unit.integral and own and time:
            per_time = rf"\s*(/|\bper\s)\s*{re.escape(one_time)}s?$"
            return re.sub(per_time, "", own) if re.search(per_time, own) else f"{own} {time}"
        rate = f"1/{one_time}" if time else ""
        return {Unit.same: own, Unit.time: time, Unit.rate: rate}.get(rule, "")

    def attributes(self, name: str) -> dict[str, str]:
        """The CF attributes of an array that holds a name's own values."""
        found = {"long_name": self.said_of(name, "label"), "units": self.unit(name)}
        return {key: text for key, text in found.items() if text}


def read_about(
    data: Mapping[str, object], names: Collection[str], ranged: Collection[str]
) -> About:
    """`names` are all that can be described, and `ranged` those that can be varied."""
    given = data.get("about", {})
    if not isinstance(given, Mapping):
        raise InputError('about must be a table: [about], then lines like k = { label = "..." }.')
    entries: dict[str, dict[str, str]] = {}
    for key, fields in given.items():
        name = canonical(str(key)).partition("[")[0].strip()
        if name not in names:
            raise InputError(
                f"{quoted(key)} in [about] is no name of the model. {suggest(name, names)}"
            )
        if name in entries:
            raise InputError(f"[about] gives '{name}' twice, in two spellings. Keep one.")
        fields = fields if isinstance(fields, Mapping) else {"label": fields}
        entries[name] = {}
        for what, text in fields.items():
            if what not in _FIELDS:
                mend = suggest(str(what), _FIELDS)
                raise InputError(f"[about] {name} has the unknown key {quoted(what)}. {mend}")
            if what == "range" and name not in ranged:
                raise InputError(f"[about] gives {name} a range, but it is no parameter. Drop it.")
            entries[name][what] = _text(text, f"the {what} of {name} in [about]", what == "range")
    return About(_text(data.get("time_unit", ""), "time_unit"), entries)


def _text(given: object, what: str, is_range: bool = False) -> str:
    if not isinstance(given, str) or len(given) > _LONGEST_TEXT:
        example = ', as "0.1:1"' * is_range
        raise InputError(
            f"{what} must be text in quotes{example}, of {_LONGEST_TEXT} letters at most."
        )
    return given.strip()
