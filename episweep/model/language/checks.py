"""What must hold between the tables of a model: its names, its starts and its constants."""

import graphlib
from collections.abc import Collection, Mapping
from dataclasses import dataclass

from episweep.errors import InputError, quoted, suggest
from episweep.listing import is_listing
from episweep.model.language.definition import Formula
from episweep.model.language.expression import ExpressionError, constant
from episweep.model.language.formula import FormulaReader
from episweep.model.language.strata import Strata
from episweep.names import INITIAL

MAX_COMPARTMENTS = 200


@dataclass
class Checks:
    data: Mapping[str, object]
    reader: FormulaReader
    strata: Strata
    # The compartments whose key shows that their expression is a derivative.
    differentiated: Collection[str]

    def _error(self, problem: str) -> InputError:
        return InputError(f"{self.reader.source}: {problem}")

    def declarations(
        self,
        compartments: list[str],
        parameters: Collection[str],
        lets: Collection[str],
        series: Collection[str],
        initial: Mapping[str, object],
    ) -> None:
        if not compartments:
            raise self._error('there are no equations. Add [equations] with lines like S = "-k*S".')
        if len(compartments) > MAX_COMPARTMENTS:
            raise self._error(
                f"{len(compartments):,} compartments are beyond the limit of {MAX_COMPARTMENTS}. "
                "Write groups as [strata]."
            )
        # A model may define the name of an initial value as just that.
        unnamed = [x for x in compartments if str(initial.get(x)) != INITIAL + x]
        seen = {"t": "time"} | {INITIAL + x: f"the initial value of {x}" for x in unnamed}
        kinds = {
            "a stratum": self.strata.declared,
            "an index": self.strata.indices,
            "a compartment": compartments,
            "a parameter": parameters,
            "a [let] name": lets,
            "a series": series,
        }
        for kind, names in kinds.items():
            for name in names:
                if name in seen:
                    mend = "Keep one" if seen[name] == kind else "Rename one"
                    raise self._error(f"'{name}' is both {seen[name]} and {kind}. {mend}.")
                seen[name] = kind

    def keys(self, tables: dict[str, dict[str, Formula]], infected: list[str]) -> None:
        compartments = list(tables["equations"])
        for table in ("initial", "disease_free", "new_infections"):
            flows = table == "new_infections"
            allowed = infected if flows and infected else compartments
            for key in tables[table]:
                if key not in allowed:
                    kind = "an infected compartment" if flows else "a compartment"
                    raise self._error(
                        f"'{key}' in [{table}] is not {kind}. {suggest(key, allowed)}"
                    )
        if missing := [name for name in compartments if name not in tables["initial"]]:
            raise self._error(self._missing_starts(missing, tables))

    def _missing_starts(self, missing: list[str], tables: dict[str, dict[str, Formula]]) -> str:
        """An entry of [equations] with no initial value may be no derivative at all."""
        equations = tables["equations"]
        others = [*equations.values(), *tables["let"].values()]
        used = {node.name for formula in others for node in formula.tree.names()}
        first = missing[0]
        key = f'"{equations[first].key(first)}"' if self.strata.of(first) else first
        is_plain = is_listing(self.reader.text)
        line = f"{first}(0) = 0" if is_plain else f"{key} = 0 under [initial]"
        mend = f"Add a line such as {line}."
        for name in missing if not self.data.get("flows") else ():
            tree = equations[name].tree
            own = {node.name for node in tree.names()}
            if is_plain or name in self.differentiated or name in own or name not in used:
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

    def constants(
        self, tables: dict[str, dict[str, Formula]], changing: set[str]
    ) -> Formula | None:
        """Refuse a changing value where none may stand. Gives the forcing period, if any."""
        for table in ("initial", "disease_free"):
            for key, formula in tables[table].items():
                self._require_constant(table, key, formula, changing)
        if "forcing_period" not in self.data:
            return None
        period = self.reader.formula("", "forcing_period", self.data["forcing_period"])
        self._require_constant("", "forcing_period", period, changing)
        value = constant(period.tree, {})
        if value is not None and value <= 0:
            raise self._error("forcing_period must be above zero. Give the length of a cycle.")
        return period

    def _require_constant(self, table: str, key: str, formula: Formula, changing: set[str]) -> None:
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
            raise self._error(
                f"[let] is circular: {circle}. Write one of them without the others."
            ) from None


def changing_names(names: Collection[str], lets: Mapping[str, Formula]) -> set[str]:
    """Time, some names that change with it, and the [let] names that use any of those."""
    changing = {*names, "t"}
    for key, formula in lets.items():
        if any(node.name in changing for node in formula.tree.names()):
            changing.add(key)
    return changing
