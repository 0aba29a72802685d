"""The tables of a model file to a checked `Model`."""

import graphlib
import re
from collections.abc import Collection, Mapping

from episweep.errors import InputError, quoted, suggest, warn
from episweep.listing import is_listing
from episweep.model.language.advice import Scope
from episweep.model.language.definition import EXPRESSION_TABLES, Formula, Model, formulas
from episweep.model.language.doubts import doubts
from episweep.model.language.expression import ExpressionError, constant
from episweep.model.language.formula import FormulaReader
from episweep.model.language.growth import Bulk, bulk
from episweep.names import INITIAL, canonical, differentiated, undecorated

MAX_COMPARTMENTS = 200
MAX_NAMES = 5000
MAX_NAME_LENGTH = 100
# These hold with every [let] written out, which is how SymPy sees an expression.
MAX_NODES = 200_000
MAX_EXPANDED_DEPTH = 100
MAX_SLOPE_NODES = 50_000

_KEYS = ("description", "infected", "forcing_period", "parameters", *EXPRESSION_TABLES)


def build_model(
    data: Mapping[str, object], name: str, source: str = "", text: str = "", is_typed: bool = False
) -> Model:
    """Check a model's tables. Messages name `source`, and quote lines from `text` if given.

    Only a model that `is_typed` by its user is searched for slips of pasting. One that a cube
    records must open with the meaning that it was run with.
    """
    model = _Builder(data, source or "The model", text, is_typed).build(name)
    for doubt in doubts(model) if is_typed else ():
        warn(doubt)
    return model


def parse_claim(model: Model, text: str, what: str, extra: Collection[str] = ()) -> Formula:
    """An expression in a model's language that comes from outside its file."""
    changing = [*formulas(model, "let"), *model.compartments]
    scope = Scope(dict.fromkeys([*model.parameters, *changing, *extra, "pi"]), changing)
    return FormulaReader(what, "", scope).formula("", "", text)


def number(value: object, what: str) -> float:
    """A finite number, from a number or from arithmetic on numbers."""
    return FormulaReader(what, "", Scope(["pi"])).number("", "", value)


class _Builder:
    def __init__(self, data: Mapping[str, object], source: str, text: str, is_typed: bool) -> None:
        self.data, self.source, self.text, self.is_typed = data, source, text, is_typed
        self.is_listing = is_listing(text)
        # The compartments whose key shows that their expression is a derivative.
        self.differentiated: set[str] = set()

    def build(self, name: str) -> Model:
        for key in self.data:
            if key not in _KEYS:
                raise self.error(f"unknown key {quoted(key)}. {suggest(str(key), _KEYS)}")
        given = {table: self.entries(table) for table in (*EXPRESSION_TABLES, "parameters")}
        given["equations"] = _without_marks(given["equations"], given["initial"])
        compartments, lets = list(given["equations"]), given["let"]
        known = dict.fromkeys([*compartments, *given["parameters"], *lets, "t", "pi"])
        scope = Scope(known, {*compartments, *lets})
        self.reader = reader = FormulaReader(self.source, self.text, scope, self.is_typed)
        self.check_declarations(compartments, given["parameters"], lets, given["initial"])
        tables = {
            table: {key: reader.formula(table, key, value) for key, value in given[table].items()}
            for table in EXPRESSION_TABLES
        }
        parameters = {
            key: reader.number("parameters", key, x) for key, x in given["parameters"].items()
        }
        infected = self.infected(compartments)
        self.check_keys(tables, infected)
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
            period = reader.formula("", "forcing_period", self.data["forcing_period"])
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

    def entries(self, table: str) -> dict[str, object]:
        given = self.data.get(table, {})
        if not isinstance(given, Mapping):
            raise self.error(f"{table} must be a table: a [{table}] line, then name = value lines.")
        if len(given) > MAX_NAMES:
            raise self.error(f"[{table}] has more than the limit of {MAX_NAMES:,} entries.")
        found: dict[str, object] = {}
        for key, value in given.items():
            name = str(key).strip()
            if table == "equations" and (compartment := differentiated(name)):
                name = compartment
                self.differentiated.add(canonical(name))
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
        return found

    def check_declarations(
        self,
        compartments: list[str],
        parameters: Collection[str],
        lets: Collection[str],
        initial: Mapping[str, object],
    ) -> None:
        if not compartments:
            raise self.error('there are no equations. Add [equations] with lines like S = "-k*S".')
        if len(compartments) > MAX_COMPARTMENTS:
            raise self.error(
                f"{len(compartments):,} compartments are beyond the limit of {MAX_COMPARTMENTS}."
            )
        # A model may define the name of an initial value as just that.
        unnamed = [x for x in compartments if initial.get(x) != INITIAL + x]
        seen = {"t": "time"} | {INITIAL + x: f"the initial value of {x}" for x in unnamed}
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
            raise self.error(self.missing_starts(missing, tables))

    def missing_starts(self, missing: list[str], tables: dict[str, dict[str, Formula]]) -> str:
        """An entry of [equations] with no initial value may be no derivative at all."""
        equations = tables["equations"]
        others = [*equations.values(), *tables["let"].values()]
        used = {node.name for formula in others for node in formula.tree.names()}
        first = missing[0]
        line = f"{first}(0) = 0" if self.is_listing else f"{first} = 0 under [initial]"
        mend = f"Add a line such as {line}."
        for name in missing:
            tree = equations[name].tree
            own = {node.name for node in tree.names()}
            if self.is_listing or name in self.differentiated or name in own or name not in used:
                continue
            table = "let" if own else "parameters"
            is_sum = all(x.kind in ("name", "number", "+", "negate") for x in tree.walk())
            if not own or (is_sum and tree.kind == "+"):
                return (
                    f"{name} = {quoted(equations[name].text)} stands under [equations], where each "
                    f"line is a rate of change. Move it to [{table}]."
                )
            if name == first:
                mend = f"If {name} is a compartment, add a line such as {line}. If its line is "
                mend += "no rate of change but a definition, move it to [let]."
        return f"there is no initial value for {', '.join(missing)}. {mend}"

    def check_constant(self, table: str, key: str, formula: Formula, changing: set[str]) -> None:
        for node in formula.tree.names():
            if node.name in changing:
                mend = "Use numbers and parameters alone here, as in N - I0."
                fault = ExpressionError(node.column, f"'{node.name}' changes over time", mend)
                raise self.reader.located(table, key, formula.text, fault)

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


def _without_marks(equations: dict[str, object], initial: Collection[str]) -> dict[str, object]:
    """A key such as dSdt stands for S, if S has the initial value."""
    found: dict[str, object] = {}
    for key, value in equations.items():
        name = key if key in initial else undecorated(key) or key
        found[name if name in initial and name not in (*equations, *found) else key] = value
    return found
