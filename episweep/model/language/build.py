"""The tables of a model file to a checked `Model`."""

import contextlib
from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from episweep.errors import InputError, quoted, suggest, warn
from episweep.model.language import arrays
from episweep.model.language.about import read_about
from episweep.model.language.advice import Scope
from episweep.model.language.checks import Checks, changing_names
from episweep.model.language.definition import (
    EXPRESSION_TABLES,
    Formula,
    Model,
    Transfer,
    bare,
    families,
    formulas,
    series_of,
    strata_of,
)
from episweep.model.language.doubts import doubts
from episweep.model.language.events import read_events
from episweep.model.language.expression import Node, Subscript
from episweep.model.language.formula import FormulaReader
from episweep.model.language.growth import require_small
from episweep.model.language.indices import free_indices
from episweep.model.language.keys import Key, arrays_in, read_ends, read_key
from episweep.model.language.pieces import Piece, assembled, with_flows
from episweep.model.language.series import Series
from episweep.model.language.series_tables import checked_series
from episweep.model.language.strata import Strata
from episweep.names import INITIAL, canonical, differentiated, split_names, undecorated

MAX_NAMES = 5000
_TIME_UNITS = ("hour", "day", "week", "month", "year")

_TOP_KEYS = ("description", "infected", "forcing_period", "time_unit")
_DATA_TABLES = ("parameters", "series")
_KEYS = (*_TOP_KEYS, "about", "strata", "flows", "events", *_DATA_TABLES, *EXPRESSION_TABLES)


def build_model(
    data: Mapping[str, object],
    name: str,
    source: str = "",
    text: str = "",
    is_typed: bool = False,
    folder: Path | None = None,
) -> Model:
    """Check a model's tables. Messages name `source`, and quote lines from `text` if given.

    Only a model that `is_typed` by its user is searched for slips of pasting. One that a cube
    records must open with the meaning that it was run with. With no `folder`, no file is read.
    """
    model = _Builder(data, source or "The model", text, is_typed, folder).build(name)
    for doubt in doubts(model) if is_typed else ():
        warn(doubt)
    return model


def parse_claim(model: Model, text: str, what: str, extra: Collection[str] = ()) -> Formula:
    """An expression in a model's language that comes from outside its file."""
    changing = [*formulas(model, "let"), *families(model), *series_of(model)]
    names = [*model.parameters, *model.tables, *changing, *map(bare, extra), "pi"]
    return FormulaReader(what, "", Scope(dict.fromkeys(names), changing, claimed(model))).formula(
        "", "", text
    )


def claimed(model: Model) -> Strata:
    """A model's strata, with the arrays that a claim may also name, such as `final_S`."""
    strata = strata_of(model)
    more = {
        prefix + name: strata.of(name)
        for prefix in (INITIAL, "final_")
        for name in families(model)
        if strata.of(name)
    }
    return replace(strata, arrays=more | strata.arrays)


def number(value: object, what: str) -> float:
    """A finite number, from a number or from arithmetic on numbers."""
    return FormulaReader(what, "", Scope(["pi"])).number("", "", value)


class _Builder:
    def __init__(
        self,
        data: Mapping[str, object],
        source: str,
        text: str,
        is_typed: bool,
        folder: Path | None,
    ) -> None:
        self.data, self.source, self.text, self.is_typed = data, source, text, is_typed
        self.folder = folder
        self.differentiated: set[str] = set()
        self.arrays: dict[str, np.ndarray] = {}
        # Each table as it will be written again.
        self.written: dict[str, dict[str, object]] = {}

    def build(self, name: str) -> Model:
        for key in self.data:
            if key not in _KEYS:
                raise self.error(f"unknown key {quoted(key)}. {suggest(str(key), _KEYS)}")
        given = {table: self.entries(table) for table in (*EXPRESSION_TABLES, *_DATA_TABLES)}
        given["equations"] = _without_marks(given["equations"], given["initial"])
        with self.naming_source():
            flows = [(read_ends(key), rate) for key, rate in self.table("flows").items()]
            ends = [end for pair, _ in flows for end in pair if end]
            strata = arrays.read_strata(self.data.get("strata", {}), self.folder)
            keys = [*(key for table in given.values() for key in table), *ends]
            self.strata = strata = replace(strata, arrays=arrays_in(keys, strata))
        compartments = list(dict.fromkeys(key.name for key in (*given["equations"], *ends)))
        constants, lets = ([key.name for key in given[table]] for table in ("parameters", "let"))
        timed = [key.name for key in given["series"]]
        known = dict.fromkeys([*compartments, *constants, *lets, *timed, "t", "pi"])
        scope = Scope(known, {*compartments, *lets, *timed}, strata)
        self.reader = FormulaReader(self.source, self.text, scope, self.is_typed)
        initial = {key.name: value for key, value in given["initial"].items()}
        checks = Checks(self.data, self.reader, strata, self.differentiated)
        checks.declarations(compartments, constants, lets, timed, initial)

        transfers = self.transfers(flows)
        flowing = {end.name for end in ends}
        tables = {table: self.formulas(table, given[table], flowing) for table in EXPRESSION_TABLES}
        tables["equations"] = {
            x: with_flows(x, tables["equations"].get(x), [*transfers.values()], strata)
            for x in compartments
        }
        parameters = self.parameters(given["parameters"])
        infected = self.infected(compartments)
        checks.keys(tables, [bare(entry) for entry in infected])
        tables["let"] = checks.ordered(tables["let"])
        changing = changing_names([*compartments, *timed], tables["let"])
        with self.naming_source():
            events = read_events(
                self.data.get("events", []),
                self.reader,
                compartments,
                tables["let"],
                changing,
                self.target,
            )
            jumps = {f"{at} {x.text}": x for at, one in enumerate(events, 1) for x in one.formulas}
            require_small(tables | {"events": jumps}, strata)
        period = checks.constants(tables, changing)
        description = self.data.get("description", "")
        if not isinstance(description, str):
            raise self.error("description must be text in quotes.")
        self.table("about")
        with self.naming_source():
            about = read_about(
                self.data, [*compartments, *constants, *lets, *timed, *strata.declared], constants
            )
        entries = (strata.entries(x) if x in compartments else [x] for x in infected)
        return Model(
            name,
            description,
            tuple(dict.fromkeys(entry for group in entries for entry in group)),
            parameters,
            tables,
            period,
            strata,
            self.arrays,
            transfers,
            self.as_given(infected) if strata or transfers else {},
            about,
            events,
            {key.name: self.series(key, table) for key, table in given["series"].items()},
        )

    def error(self, problem: str) -> InputError:
        return InputError(f"{self.source}: {problem}")

    @contextlib.contextmanager
    def naming_source(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            raise error if str(error).startswith(self.source) else self.error(str(error)) from None

    def table(self, table: str) -> Mapping[object, object]:
        given = self.data.get(table, {})
        if not isinstance(given, Mapping):
            raise self.error(f"{table} must be a table: a [{table}] line, then name = value lines.")
        if len(given) > MAX_NAMES:
            raise self.error(f"[{table}] has more than the limit of {MAX_NAMES:,} entries.")
        for key, value in given.items():
            name = canonical(str(key))
            is_unit = name == "time_unit" and str(value).lower().rstrip("s") in _TIME_UNITS
            if name in _TOP_KEYS and (
                isinstance(value, list) or name == "forcing_period" or is_unit
            ):
                raise self.error(f"{name} stands under [{table}]. Move it above the first table.")
        return given

    def entries(self, table: str) -> dict[Key, object]:
        found: dict[Key, object] = {}
        for text, value in self.table(table).items():
            with self.naming_source():
                key = read_key(text, table)
            if table == "equations" and differentiated(str(text).strip()):
                self.differentiated.add(key.name)
            if key in found:
                raise self.error(f"[{table}] gives '{key}' twice, in two spellings. Keep one.")
            found[key] = value
        return found

    def target(self, key: Key, table: str) -> Node:
        """The entries that a key names."""
        if self.strata.of(key.name) and not key.subscripts and table in ("equations", "flows"):
            whole = Key(key.name, self.strata.own_indices(key.name))
            raise self.error(f"{key} in [{table}] lacks its subscripts. Write {whole}.")
        with self.naming_source():
            target = key.tree(self.strata) if self.strata else Node("name", name=key.name)
        is_whole = list(map(str, target.subscripts)) == free_indices(target)
        if table in ("let", *_DATA_TABLES) and not is_whole:
            whole = Key(key.name, self.strata.own_indices(key.name))
            mend = "list its values" if table != "let" else "pick entries as in (i == 1)"
            raise self.error(
                f"{quoted(key)} in [{table}] names only a part. Write {whole}, and {mend}."
            )
        return target

    def transfers(
        self, flows: list[tuple[tuple[Key | None, Key | None], object]]
    ) -> dict[str, Transfer]:
        found: dict[str, Transfer] = {}
        for ends, rate in flows:
            giver, taker = (self.target(end, "flows") if end else None for end in ends)
            key = " -> ".join(str(end or "") for end in ends).strip()
            if key in found:
                raise self.error(
                    f"[flows] gives {quoted(key)} twice. Add the two rates in one line."
                )
            indices = dict.fromkeys(x for end in (giver, taker) if end for x in free_indices(end))
            formula = replace(self.reader, indices=tuple(indices)).formula("flows", key, rate)
            found[key] = Transfer(giver, taker, formula)
        self.written["flows"] = {key: transfer.rate.text for key, transfer in found.items()}
        return found

    def formulas(
        self, table: str, given: Mapping[Key, object], flowing: Collection[str]
    ) -> dict[str, Formula]:
        """One formula for each name in a table."""
        pieces: dict[str, list[Piece]] = {}
        written = self.written[table] = {}
        for key, value in given.items():
            target = self.target(key, table)
            indices = tuple(free_indices(target))
            is_data = isinstance(value, list | tuple | Mapping) or arrays.has_axes(value)
            if is_data and indices and table in ("initial", "disease_free"):
                own = tuple(map(self.strata.over, indices))
                name = f"{table} {len(self.arrays)}"
                self.strata.arrays[name] = own
                written[str(key)] = self.read_array(name, key, value, table)
                tree = Node("name", name=name, subscripts=tuple(Subscript(x, 0) for x in indices))
                formula = Formula("(listed)", tree, indices)
            else:
                formula = replace(self.reader, indices=indices).formula(table, str(key), value)
                written[str(key)] = formula.text
            pieces.setdefault(key.name, []).append((target, formula))
        with self.naming_source():
            return {
                name: assembled(
                    name,
                    own,
                    self.strata,
                    table,
                    table != "new_infections" and (table != "equations" or name not in flowing),
                )
                for name, own in pieces.items()
            }

    def parameters(self, given: Mapping[Key, object]) -> dict[str, float]:
        """Those that have no strata. The others join `arrays`."""
        found: dict[str, float] = {}
        written = self.written["parameters"] = {}
        for key, value in given.items():
            if self.target(key, "parameters").subscripts:
                written[str(key)] = self.read_array(key.name, key, value, "parameters")
            elif self.strata and isinstance(value, list | Mapping):
                index = next(iter(self.strata.indices))
                raise self.error(
                    f'{key} is given a table, so its key needs indices: "{key}[{index}]".'
                )
            else:
                written[key.name] = found[key.name] = self.reader.number(
                    "parameters", key.name, value
                )
        return found

    def read_array(self, name: str, key: Key, value: object, table: str) -> object:
        """Keep an array, and give it as plain data."""
        with self.naming_source():
            self.arrays[name] = arrays.read_values(
                value,
                self.strata.of(name),
                str(key),
                self.folder,
                lambda item: self.reader.number(table, str(key), item),
            )
        return arrays.as_data(self.arrays[name])

    def series(self, key: Key, given: object) -> Series:
        self.target(key, "series")
        reader = replace(self.reader, source="it")
        try:
            found = checked_series(
                str(key),
                given,
                self.strata.of(key.name),
                self.folder,
                lambda item: reader.number("series", "", item),
            )
        except InputError as error:
            raise self.error(f"in the series {key}, {error}") from None
        unit = str(self.data.get("time_unit", "day")).lower()
        if isinstance(given, Mapping) and "origin" in given and unit not in ("d", "day", "days"):
            raise self.error(
                f"the dates of the series {key} count t in days, but time_unit is {quoted(unit)}. "
                "Give its times as numbers in that unit, or write the model in days."
            )
        return found

    def as_given(self, infected: list[str]) -> dict[str, object]:
        strata = {
            name: ({"labels": list(one.labels)} if one.is_labelled else {"size": len(one)})
            | {"indices": list(one.indices)}
            for name, one in self.strata.declared.items()
        }
        tables = {"strata": strata, **self.written}
        return {"infected": infected} | {name: table for name, table in tables.items() if table}

    def infected(self, compartments: list[str]) -> list[str]:
        """The list as it is given: of bare names, and of single entries."""
        given = self.data.get("infected", [])
        if isinstance(given, str):
            given = split_names(given)
        if not isinstance(given, list | tuple) or not all(isinstance(x, str) for x in given):
            raise self.error('infected must be a list of compartments, such as ["E", "I"].')
        names = []
        for name in map(canonical, given):
            if bare(name) not in compartments or (
                name != bare(name) and not self.strata.of(bare(name))
            ):
                raise self.error(
                    f"infected names {quoted(name)}, which is not a compartment. "
                    + suggest(name, compartments)
                )
            if all(
                x.strip() in self.strata.indices for x in name.partition("[")[2][:-1].split(",")
            ):
                name = bare(name)
            with self.naming_source():
                found = self.strata.locate(name)
            names.append(self.strata.entry(*found) if found else name)
        return list(dict.fromkeys(names))


def _without_marks(equations: dict[Key, object], initial: Collection[Key]) -> dict[Key, object]:
    """A key such as dSdt stands for S, if S has the initial value."""
    found: dict[Key, object] = {}
    started, taken = ({key.name for key in table} for table in (initial, equations))
    for key, value in equations.items():
        name = key.name if key.name in started else undecorated(key.name) or key.name
        plain = key._replace(name=name)
        found[plain if name in started - taken and plain not in found else key] = value
    return found
