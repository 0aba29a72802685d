"""What an SBML model says: its quantities, their rates, rules and events."""

import math
from collections import Counter
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from episweep.errors import quoted, suggest, warn
from episweep.model.language.build import MAX_NAMES
from episweep.model.language.expression import Node
from episweep.model.language.keys import MAX_NAME_LENGTH
from episweep.model.sbml.algebra import (
    ZERO,
    Refusal,
    add,
    invert,
    mentions,
    multiply,
    negate,
    number,
    substitute,
    symbol,
)
from episweep.model.sbml.mathml import Translator
from episweep.names import INITIAL

if TYPE_CHECKING:
    import libsbml


@dataclass(frozen=True)
class Event:
    """An event as the file gives it."""

    label: str
    trigger: Node
    delay: Node
    values: dict[str, Node]
    fires_if_true_at_start: bool
    persistent: bool
    values_from_trigger_time: bool


@dataclass
class Network:
    """A model in expression trees, under the names that its model file will use."""

    description: str
    taken: set[str]
    rates: dict[str, Node] = field(default_factory=dict)
    rules: dict[str, Node] = field(default_factory=dict)
    # The value at time 0 of all that has no assignment rule.
    start: dict[str, Node] = field(default_factory=dict)
    # What has no such value, and what kind of thing it is. That matters only if it is used.
    unset: dict[str, str] = field(default_factory=dict)
    # Constant stoichiometries with an id, which the equations hold as plain numbers.
    literals: set[str] = field(default_factory=set)
    events: list[Event] = field(default_factory=list)
    # For each compartment whose size must not change, a concentration that relies on that.
    fixed_sizes: dict[str, str] = field(default_factory=dict)

    def fresh(self, wanted: str) -> str:
        """A name like `wanted` that nothing else has."""
        stem = wanted[: MAX_NAME_LENGTH - 6]
        name, count = stem, 1
        while name in self.taken:
            count += 1
            name = f"{stem}_{count}"
        self.taken.add(name)
        return name


def read_network(model: "libsbml.Model") -> Network:
    """The content of a libsbml model."""
    return _Reader(model).read()


class _Reader:
    def __init__(self, model: "libsbml.Model") -> None:
        self.model = model
        self.reactions = list(model.getListOfReactions())
        references = [
            reference
            for reaction in self.reactions
            for reference in (*reaction.getListOfReactants(), *reaction.getListOfProducts())
            if reference.isSetId()
        ]
        items = [
            *model.getListOfSpecies(),
            *model.getListOfParameters(),
            *model.getListOfCompartments(),
            *references,
            *self.reactions,
        ]
        if len(items) > 2 * MAX_NAMES:
            raise Refusal(f"it has more than the limit of {2 * MAX_NAMES:,} ids. Simplify it.")
        for key, count in Counter(item.getId() for item in items).items():
            if count > 1:
                raise Refusal(f"the id {quoted(key)} is given {count} times. Rename all but one.")
        self.items = {item.getId(): item for item in items}
        reserved = {"t", "forcing_period"} | {INITIAL + key for key in self.items}
        self.network = Network(model.getName() or model.getId(), {*self.items, *reserved, "pi"})
        self.names = {key: key for key in self.items}
        for key in self.items:
            if key in reserved or len(key) > MAX_NAME_LENGTH:
                self.names[key] = self.network.fresh(key + "_")
                warn(f"The SBML id {quoted(key)} cannot be a name, so it is '{self.names[key]}'.")
        self.translate = Translator(model, self.names, self.rate_of)
        # For each quantity whose rateOf is used, the name of the rule that holds it.
        self.rate_names: dict[str, str] = {}

    def read(self) -> Network:
        self.read_rules()
        flows = self.read_reactions()
        for species in self.model.getListOfSpecies():
            self.read_species(species, flows.get(species.getId(), []))
        for parameter in self.model.getListOfParameters():
            self.give(parameter.getId(), parameter.isSetValue(), parameter.getValue(), "parameter")
        for place in self.model.getListOfCompartments():
            self.give(place.getId(), place.isSetSize(), place.getSize(), "compartment")
        for count, event in enumerate(self.model.getListOfEvents(), start=1):
            self.read_event(event, f"event {quoted(event.getId() or event.getName() or count)}")
        self.free_constant_rules()
        self.define_rates_of()
        network = self.network
        order = {name: index for index, name in enumerate(self.names.values())}

        def declared(table: dict[str, Node]) -> dict[str, Node]:
            return dict(sorted(table.items(), key=lambda item: order.get(item[0], len(order))))

        network.rates, network.start = declared(network.rates), declared(network.start)
        return network

    def free_constant_rules(self) -> None:
        """A rule such as gamma = 1/7 only gives a value, which users will want to vary."""
        network, pi = self.network, mentions(self.translate.pi)
        for rule in self.model.getListOfRules():
            name = self.names[rule.getVariable()]
            if name in network.rules and mentions(network.rules[name]) <= pi:
                formula = network.rules.pop(name)
                network.start[name] = substitute(formula, lambda _: number(math.pi))

    def rate_of(self, name: str) -> Node:
        if name not in self.rate_names:
            self.rate_names[name] = self.network.fresh(f"rateOf_{name}")
        return symbol(self.rate_names[name])

    def define_rates_of(self) -> None:
        network = self.network
        for name, rule in self.rate_names.items():
            if name in network.rules:
                raise Refusal(
                    f"rateOf is taken of '{name}', which a formula sets, and SBML does not allow "
                    "that. Write out the derivative of the formula."
                )
            network.rules[rule] = network.rates.get(name, ZERO)

    def name(self, key: str, where: str) -> str:
        if key not in self.names:
            mend = suggest(key, self.names)
            raise Refusal(f"{where} names {quoted(key)}, which is not defined. {mend}")
        return self.names[key]

    def target(self, key: str, where: str) -> str:
        name = self.name(key, where)
        if name in self.network.rules or self.items[key].getElementName() == "reaction":
            raise Refusal(f"{where} sets '{name}', which has a formula already. Keep one of them.")
        return name

    def give(self, key: str, is_set: bool, value: float, kind: str) -> None:
        """Record the value in an attribute, unless a formula overrides it."""
        name, network = self.names[key], self.network
        if name in network.rules or name in network.start:
            return
        if is_set and math.isfinite(value):
            network.start[name] = number(value)
        else:
            network.unset[name] = "unusable" if is_set else kind

    def read_rules(self) -> None:
        network = self.network
        for rule in self.model.getListOfRules():
            name = self.target(rule.getVariable(), "a rule")
            if name in network.rates:
                raise Refusal(f"'{name}' has two rules. Keep one.")
            table = network.rates if rule.isRate() else network.rules
            table[name] = self.translate(rule, f"the rule for '{name}'")
        for assignment in self.model.getListOfInitialAssignments():
            name = self.target(assignment.getSymbol(), "an initial assignment")
            if name in network.start:
                raise Refusal(f"'{name}' has two initial assignments. Keep one.")
            network.start[name] = self.translate(assignment, f"the initial assignment to '{name}'")

    def read_reactions(self) -> dict[str, list[Node]]:
        """Record each rate as a rule, and return the signed flows of each species."""
        laws = [reaction.getKineticLaw() for reaction in self.reactions]
        uses = Counter(item.getId() for law in laws for item in _local_parameters(law))
        flows: dict[str, list[Node]] = {}
        for reaction, law in zip(self.reactions, laws, strict=True):
            rate = self.names[reaction.getId()]
            where = f"reaction '{rate}'"
            local: dict[str, Node] = {}
            for parameter in _local_parameters(law):
                key = parameter.getId()
                valued = parameter.isSetValue() and math.isfinite(parameter.getValue())
                if key in local or not valued:
                    raise Refusal(f"in {where}, give the parameter {quoted(key)} one finite value.")
                shared = uses[key] > 1 or key in self.network.taken
                local[key] = symbol(self.network.fresh(f"{rate}_{key}" if shared else key))
                self.network.start[local[key].name] = number(parameter.getValue())
            self.network.rules[rate] = self.translate(law, where, local)
            for key, coefficient in self.stoichiometry(reaction, where).items():
                flows.setdefault(key, []).append(multiply(coefficient, symbol(rate)))
        return flows

    def stoichiometry(self, reaction: "libsbml.Reaction", where: str) -> dict[str, Node]:
        """Net coefficients, so that S + I -> 2 I gives I one inflow and no outflow."""
        terms: dict[str, list[Node]] = {}
        for sign, side in ((-1, reaction.getListOfReactants()), (1, reaction.getListOfProducts())):
            for reference in side:
                key = reference.getSpecies()
                if self.model.getSpecies(key) is None:
                    raise Refusal(f"{where} names {quoted(key)}, which is no species. Declare it.")
                term = self.coefficient(reference, f"the stoichiometry of '{key}' in {where}")
                terms.setdefault(key, []).append(term if sign > 0 else negate(term))
        return {
            key: add(
                number(sum(term.value for term in group if term.kind == "number")),
                *(term for term in group if term.kind != "number"),
            )
            for key, group in terms.items()
        }

    def coefficient(self, reference: "libsbml.SpeciesReference", where: str) -> Node:
        if reference.isSetStoichiometryMath():
            return self.translate(reference.getStoichiometryMath(), where)
        value = reference.getStoichiometry()
        if reference.isSetId() and reference.getLevel() > 2:
            name = self.names[reference.getId()]
            network = self.network
            plain = not any(name in x for x in (network.rules, network.rates, network.start))
            if not (plain and reference.getConstant()):
                self.give(reference.getId(), True, value, "stoichiometry")
                return symbol(name)
            if math.isfinite(value):
                network.start[name] = number(value)
                network.literals.add(name)
        if not math.isfinite(value):
            raise Refusal(f"{where} has no finite value. Give it one.")
        return number(value)

    def read_species(self, species: "libsbml.Species", flows: list[Node]) -> None:
        network, name = self.network, self.names[species.getId()]
        place = self.model.getCompartment(species.getCompartment())
        if place is None:
            raise Refusal(f"the compartment of species '{name}' is not defined. Declare it.")
        volume = symbol(self.names[place.getId()])
        pointlike = place.getSpatialDimensionsAsDouble() == 0
        is_amount = species.getHasOnlySubstanceUnits() or pointlike
        ruled = name in network.rules or name in network.rates
        if flows and not species.getBoundaryCondition() and (ruled or species.getConstant()):
            raise Refusal(
                f"reactions change species '{name}', but it "
                f'{"has a rule" if ruled else "is constant"}. Give it boundaryCondition="true".'
            )
        if not (ruled or is_amount):
            network.fixed_sizes[volume.name] = name
        if not (ruled or species.getBoundaryCondition() or species.getConstant()):
            factor = species.getConversionFactor() or self.model.getConversionFactor()
            scale = [symbol(self.name(factor, "a conversion factor"))] if factor else []
            per_volume = [] if is_amount else [invert(volume)]
            inflows_first = sorted(flows, key=lambda flow: flow.kind == "negate")
            network.rates[name] = multiply(*scale, add(*inflows_first), *per_volume)

        gives_amount = species.isSetInitialAmount()
        value = species.getInitialAmount() if gives_amount else species.getInitialConcentration()
        overridden = name in network.start or name in network.rules
        is_set = gives_amount or species.isSetInitialConcentration()
        self.give(species.getId(), is_set, value, "species")
        if name in network.start and not (overridden or pointlike) and gives_amount != is_amount:
            given = network.start[name]
            if name not in network.rates:  # a formula cannot be varied, so its number gets a name
                given = symbol(
                    network.fresh(f"{name}_{'concentration' if is_amount else 'amount'}")
                )
                network.start[given.name] = network.start[name]
            network.start[name] = multiply(given, volume if is_amount else invert(volume))

    def read_event(self, event: "libsbml.Event", label: str) -> None:
        if event.isSetPriority():
            raise Refusal(f"the priority of {label} is not supported. Give events distinct times.")
        values = {}
        for assignment in event.getListOfEventAssignments():
            name = self.target(assignment.getVariable(), label)
            if name in values or name in self.network.literals:
                raise Refusal(f"{label} sets '{name}' twice, or sets a constant. Mend the event.")
            values[name] = self.translate(assignment, label)
        trigger = event.getTrigger()
        condition = self.translate(trigger, f"the trigger of {label}")
        delay = ZERO
        if event.isSetDelay():
            delay = self.translate(event.getDelay(), f"the delay of {label}")
        self.network.events.append(
            Event(
                label,
                condition,
                delay,
                values,
                fires_if_true_at_start=not trigger.getInitialValue(),
                persistent=trigger.getPersistent(),
                values_from_trigger_time=event.getUseValuesFromTriggerTime(),
            )
        )


def _local_parameters(law: "libsbml.KineticLaw") -> list["libsbml.Parameter"]:
    return list(law.getListOfLocalParameters() if law.getLevel() > 2 else law.getListOfParameters())
