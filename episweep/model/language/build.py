"""The tables of a model file to a checked `Model`."""

import graphlib
import math
import numbers
import re
from collections.abc import Collection, Iterable, Mapping
from typing import Any

from episweep.errors import InputError, quoted, suggest
from episweep.model.language.definition import EXPRESSION_TABLES, Formula, Model, formulas
from episweep.model.language.expression import FUNCTIONS, ExpressionError, constant, parse
from episweep.model.language.growth import Bulk, bulk
from episweep.names import INITIAL, canonical
from episweep.text import point_at

MAX_COMPARTMENTS = 200
MAX_NAMES = 5000
MAX_NAME_LENGTH = 100
# These hold with every [let] written out, which is how SymPy sees an expression.
MAX_NODES = 200_000
MAX_EXPANDED_DEPTH = 100
MAX_SLOPE_NODES = 50_000

_KEYS = ("description", "infected", "forcing_period", "parameters", *EXPRESSION_TABLES)
_DERIVATIVE = re.compile(r"(\w+)\s*(?:['′’](?:\(t\))?|\(t\)['′’])|d\s*(\w+)(?:\(t\))?\s*/\s*dt")


def build_model(data: Mapping[str, Any], name: str, source: str = "", text: str = "") -> Model:
    """Check a model's tables. Messages name `source`, and quote lines from `text` if given."""
    return _Builder(data, source or "The model", text).build(name)


def parse_claim(model: Model, text: str, what: str, extra: Collection[str] = ()) -> Formula:
    """An expression in a model's language that comes from outside its file."""
    builder = _Builder({}, what, "")
    formula = builder.formula("", "", text)
    known = [*model.parameters, *formulas(model, "let"), *model.compartments, *extra, "pi"]
    builder.check_names("", "", formula, known)
    return formula


def number(value: object, what: str) -> float:
    """A finite number, from a number or from arithmetic on numbers."""
    return _Builder({}, what, "").number("", "", value)


class _Builder:
    def __init__(self, data: Mapping[str, Any], source: str, text: str) -> None:
        self.data, self.source, self.text = data, source, text

    def build(self, name: str) -> Model:
        for key in self.data:
            if key not in _KEYS:
                raise self.error(f"unknown key {quoted(key)}. {suggest(str(key), _KEYS)}")
        tables = {
            table: {key: self.formula(table, key, value) for key, value in self.entries(table)}
            for table in EXPRESSION_TABLES
        }
        parameters = {
            key: self.number("parameters", key, value) for key, value in self.entries("parameters")
        }
        compartments = list(tables["equations"])
        self.check_declarations(compartments, parameters, tables["let"])
        infected = self.infected(compartments)
        self.check_keys(tables, infected)

        everything = [*compartments, *parameters, *tables["let"], "t", "pi"]
        for table, entries in tables.items():
            for key, formula in entries.items():
                self.check_names(table, key, formula, everything)
        tables["let"] = self.ordered(tables["let"])
        self.check_size(tables)

        changing = {*compartments, "t"}
        for key, formula in tables["let"].items():
            if any(node.name in changing for node in formula.tree.names()):
                changing.add(key)
        for table in ("initial", "disease_free"):
            for key, formula in tables[table].items():
                self.check_constant(table, key, formula, changing)
        period = None
        if "forcing_period" in self.data:
            period = self.formula("", "forcing_period", self.data["forcing_period"])
            self.check_names("", "forcing_period", period, everything)
            self.check_constant("", "forcing_period", period, changing)
            value = constant(period.tree, {})
            if value is not None and value <= 0:
                raise self.error("forcing_period must be above zero. Give the length of a cycle.")
        description = self.data.get("description", "")
        if not isinstance(description, str):
            raise self.error("description must be text in quotes.")
        return Model(name, description, infected, parameters, tables, period)

    def error(self, problem: str) -> InputError:
        return InputError(f"{self.source}: {problem}")

    def located(self, table: str, key: str, text: str, fault: ExpressionError) -> InputError:
        """The fault shown in its line of the file, or else in the expression alone."""
        place = f" in [{table}] {key}" if table else f" in {key}" if key else ""
        line, offset, heading = text, 0, ""
        for count, candidate in enumerate(self.text.split("\n"), start=1):
            if candidate.lstrip().startswith("["):
                heading = candidate.split("#")[0].strip("[] \t")
            left, _, right = candidate.partition("=")
            if heading == table and key in canonical(left) and text and text in right:
                line, offset = candidate, len(left) + 1 + right.index(text)
                place = f", line {count}"
                break
        shown = point_at(line, offset + fault.column)
        return InputError(f"{self.source}{place}: {fault.problem}.\n{shown}\n{fault.mend}")

    def entries(self, table: str) -> Iterable[tuple[str, object]]:
        given = self.data.get(table, {})
        if not isinstance(given, Mapping):
            raise self.error(f"{table} must be a table: a [{table}] line, then name = value lines.")
        if len(given) > MAX_NAMES:
            raise self.error(f"[{table}] has more than the limit of {MAX_NAMES:,} entries.")
        found: dict[str, object] = {}
        for key, value in given.items():
            name = str(key).strip()
            if table == "equations" and (match := _DERIVATIVE.fullmatch(name)):
                name = match[1] or match[2]
            name = canonical(name.removesuffix("(0)") if table == "initial" else name)
            if name in ("infected", "description", "forcing_period") and (
                isinstance(value, list) or name == "forcing_period"
            ):
                raise self.error(f"{name} stands under [{table}]. Move it above the first table.")
            if not re.fullmatch(r"[^\W\d]\w*", name) or len(name) > MAX_NAME_LENGTH:
                raise self.error(
                    f"{quoted(key)} in [{table}] is not a name. Use up to {MAX_NAME_LENGTH} "
                    "letters, digits and underscores, starting with a letter."
                )
            if name in found:
                raise self.error(f"[{table}] gives '{name}' twice, in two spellings. Keep one.")
            found[name] = value
        return found.items()

    def formula(self, table: str, key: str, value: object) -> Formula:
        if isinstance(value, numbers.Real) and not isinstance(value, bool):
            if not abs(value) < 1e308:  # type: ignore[operator]
                raise self.error(f"{key or 'the value'} must be a finite number.")
            value = repr(float(value)).removesuffix(".0")
        if not isinstance(value, str):
            raise self.error(
                f"{key or 'the value'} must be a number, or an expression in quotes, "
                f"not {quoted(value)}."
            )
        try:
            return Formula(value, parse(value))
        except ExpressionError as fault:
            raise self.located(table, key, value, fault) from None

    def number(self, table: str, key: str, value: object) -> float:
        formula = self.formula(table, key, value)
        try:
            result = constant(formula.tree, {"pi": math.pi})
            if result is None:
                node = next(node for node in formula.tree.names() if node.name != "pi")
                mend = "Give a number, or arithmetic on numbers."
                if table:
                    mend += f" If {key} depends on other names, move it to [let]."
                raise ExpressionError(node.column, f"'{node.name[:40]}' is not a number", mend)
        except ExpressionError as fault:
            raise self.located(table, key, formula.text, fault) from None
        return result

    def check_declarations(
        self, compartments: list[str], parameters: Collection[str], lets: Collection[str]
    ) -> None:
        if not compartments:
            raise self.error('there are no equations. Add [equations] with lines like S = "-k*S".')
        if len(compartments) > MAX_COMPARTMENTS:
            raise self.error(
                f"{len(compartments):,} compartments are beyond the limit of {MAX_COMPARTMENTS}."
            )
        seen = {"t": "time"} | {INITIAL + x: f"the initial value of {x}" for x in compartments}
        kinds = {"a compartment": compartments, "a parameter": parameters, "a [let] name": lets}
        for kind, names in kinds.items():
            for name in names:
                if name in seen:
                    raise self.error(f"'{name}' is both {seen[name]} and {kind}. Rename one.")
                seen[name] = kind

    def infected(self, compartments: list[str]) -> tuple[str, ...]:
        given = self.data.get("infected", [])
        if isinstance(given, str):
            given = [name for name in given.split(",") if name.strip()]
        if not isinstance(given, list | tuple) or not all(isinstance(x, str) for x in given):
            raise self.error('infected must be a list of compartments, such as ["E", "I"].')
        names = [canonical(name) for name in given]
        for name in names:
            if name not in compartments:
                raise self.error(
                    f"infected names {quoted(name)}, which is not a compartment. "
                    + suggest(name, compartments)
                )
        return tuple(dict.fromkeys(names))

    def check_keys(self, tables: dict[str, dict[str, Formula]], infected: tuple[str, ...]) -> None:
        compartments = list(tables["equations"])
        for table in ("initial", "disease_free", "new_infections"):
            flows = table == "new_infections"
            allowed = infected if flows and infected else compartments
            for key in tables[table]:
                if key not in allowed:
                    kind = "an infected compartment" if flows else "a compartment"
                    raise self.error(f"'{key}' in [{table}] is not {kind}. {suggest(key, allowed)}")
        if missing := [name for name in compartments if name not in tables["initial"]]:
            raise self.error(
                f"there is no initial value for {', '.join(missing)}. "
                f"Add a line such as {missing[0]} = 0 under [initial]."
            )

    def check_names(self, table: str, key: str, formula: Formula, known: Collection[str]) -> None:
        lookup = set(known)
        for node in formula.tree.names():
            if node.name in lookup:
                continue
            factors = _factors(node.name, lookup)
            if node.name in FUNCTIONS:
                mend = f"It is a function: write {node.name}(...)."
            elif node.name == "e":
                mend = "For the exponential function, write exp(...)."
            elif factors:
                mend = f"For a product, write {'*'.join(factors)}"
            else:
                mend = suggest(node.name, known)
                if table:
                    mend += " If it is a new parameter, give its value under [parameters]."
            fault = ExpressionError(node.column, f"unknown name {quoted(node.name)}", mend)
            raise self.located(table, key, formula.text, fault)

    def check_constant(self, table: str, key: str, formula: Formula, changing: set[str]) -> None:
        for node in formula.tree.names():
            if node.name in changing:
                mend = "Use numbers and parameters alone here, as in N - I0."
                fault = ExpressionError(node.column, f"'{node.name}' changes over time", mend)
                raise self.located(table, key, formula.text, fault)

    def ordered(self, lets: dict[str, Formula]) -> dict[str, Formula]:
        uses = {
            key: [node.name for node in formula.tree.names() if node.name in lets]
            for key, formula in lets.items()
        }
        position = {key: index for index, key in enumerate(lets)}
        if all(position[used] < position[key] for key in lets for used in uses[key]):
            return lets
        try:
            return {key: lets[key] for key in graphlib.TopologicalSorter(uses).static_order()}
        except graphlib.CycleError as cycle:
            circle = " -> ".join(reversed(cycle.args[1]))
            raise self.error(
                f"[let] is circular: {circle}. Write one of them without the others."
            ) from None

    def check_size(self, tables: dict[str, dict[str, Formula]]) -> None:
        known = dict.fromkeys([*tables["equations"], "t"], Bulk(slope_terms=1))
        terms = slope_terms = 0
        for table in ("let", "equations", "initial", "new_infections", "disease_free"):
            for key, formula in tables[table].items():
                found = bulk(formula.tree, known)
                terms, slope_terms = terms + found.terms, slope_terms + found.slope_terms
                for amount, limit, what in (
                    (terms, MAX_NODES, "terms in the model"),
                    (found.depth, MAX_EXPANDED_DEPTH, "levels of nesting"),
                    (found.slope_terms, MAX_SLOPE_NODES, "terms in its derivatives"),
                    (slope_terms, 40 * MAX_SLOPE_NODES, "terms in the model's derivatives"),
                ):
                    if amount > limit:
                        raise self.error(
                            f"with every [let] written out, [{table}] {key} passes the limit of "
                            f"{limit:,} {what}. Simplify it."
                        )
                if table == "let":
                    known[key] = found


def _factors(word: str, known: set[str]) -> list[str] | None:
    """The known names which, run together, spell `word`: kSI gives k, S and I."""
    splits: dict[int, list[str]] = {0: []}
    for end in range(1, min(len(word), MAX_NAME_LENGTH) + 1):
        for start in sorted(splits):
            if word[start:end] in known and word[start:end] != "t":
                splits[end] = [*splits[start], word[start:end]]
                break
    return splits.get(len(word))
