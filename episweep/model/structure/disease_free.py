"""The disease-free state, in closed form where that is quick."""

import functools

import numpy as np
import sympy as sp

from episweep.model.structure.derived import healthy_system
from episweep.model.structure.flows import susceptibles
from episweep.model.structure.outbreak import unrenewed
from episweep.model.structure.roles import structure_of
from episweep.model.structure.totals import conserved_totals, resting_totals, totals_of
from episweep.model.symbolic.algebra import TIME, Equal, Expr, Floor, Gate, Larger, Mod, substituted
from episweep.model.symbolic.elimination import ClosedForm, solve, tidy
from episweep.model.symbolic.system import System, derivative
from episweep.names import INITIAL


@functools.lru_cache(maxsize=64)
def healthy_start(system: System) -> dict[str, Expr]:
    """The initial state with the infected counted back as susceptible, in `initial_X` symbols."""
    start = {name: sp.Symbol(INITIAL + name) for name in system.uninfected}
    lessened = set()
    for name in system.infected:
        for taker, worth in counted_back(system, name).items():
            start[taker] += worth * sp.Symbol(INITIAL + name)
            lessened |= {taker} if worth < 0 else set()
    # Undoing an infection takes it off a count of cases, which may have left out the seed.
    return {x: Larger(value, 0) if x in lessened else value for x, value in start.items()}


def counted_back(system: System, name: str) -> dict[str, Expr]:
    """What a unit of an infected compartment becomes, so that every conserved total is kept."""
    sources, every = susceptibles(system), totals_of(system)
    [column], weights = system.rows([name]), resting_totals(system).weights
    counting = every.weights[(every.weights >= 0).all(axis=1) & (every.weights[:, column] > 0)]
    found, worth = {}, 0.0
    if name in sources:
        # A total that holds both shows whether the two are counted in different units. One that
        # counts these but not their source shows that they are different things: hosts and pairs.
        [source] = system.rows(sources[name][:1])
        ratios = (row[column] / row[source] for row in every.weights if row[source])
        worth = next((ratio for ratio in ratios if ratio > 0), 0.0 if len(counting) else 1.0)
    if worth:
        found[sources[name][0]] = worth
        owed = weights[:, column] - worth * weights[:, source]
    else:
        # No flow shows where these came from, but the totals do.
        weights = np.vstack([weights, counting])
        owed = weights[:, column]
    if not np.allclose(owed, 0):
        susceptible = [x for group in sources.values() for x in group]
        left_out = (*found, *structure_of(system).sinks)
        takers: list[str] = []
        for taker in dict.fromkeys((*susceptible, *system.uninfected)):
            trial = weights[:, system.rows([*takers, taker])]
            if taker not in left_out and np.linalg.matrix_rank(trial) > len(takers):
                takers.append(taker)
        amounts = np.linalg.lstsq(weights[:, system.rows(takers)], owed)[0]
        found |= zip(takers, amounts.round(12), strict=True)
    return {x: sp.Rational(f"{worth:.9g}") for x, worth in found.items() if worth}


@functools.lru_cache(maxsize=64)
def disease_free_form(system: System, held: frozenset[str] | None = None) -> ClosedForm | None:
    """The rest state without infection, if its equations are linear or logistic, and constant.

    The `held` compartments keep their start. By default they are those that nothing ever renews.
    """
    start, held = healthy_start(system), unrenewed(system) if held is None else held
    known = {name: start[name] for name in held} | system.disease_free
    given = {system.symbols[name]: value for name, value in system.disease_free.items()}
    rates = {
        name: substituted(system.without_infection(system.rates[name]), given)
        for name in system.uninfected
        if name not in known
    }
    everything = sp.Tuple(*rates.values())
    # A comparison has no slope, so it would pass for a constant below.
    switched = any(map(system.compartments_in, everything.atoms(Gate, Floor, Mod)))
    if switched or everything.has(TIME, sp.nan, sp.zoo) or healthy_system(system, held).events:
        return None
    found = _linear_rest(system, rates, start) or _logistic_rest(system, rates, start)
    if found is None:
        return None
    constants = {system.symbols[name]: known[name] for name in held}
    known |= {name: formula.xreplace(constants) for name, formula in found.formulas.items()}
    guards = tuple(guard.xreplace(constants) for guard in found.guards)
    return ClosedForm({name: known[name] for name in system.uninfected}, guards)


def _logistic_rest(
    system: System, rates: dict[str, Expr], start: dict[str, Expr]
) -> ClosedForm | None:
    """Populations that each grow as S*(a - c*S), beside compartments that start and stay empty."""
    hosts = {sources[0] for sources in susceptibles(system).values()}
    empty = {system.symbols[name]: sp.S.Zero for name in rates if name not in hosts}
    formulas: dict[str, Expr] = {}
    guards: list[Expr] = []
    for name, whole in rates.items():
        rate, symbol = whole.xreplace(empty), system.symbols[name]
        if name not in hosts:
            if rate != 0:
                return None
            formulas[name] = sp.S.Zero
            guards.append(Equal(start[name]))
            continue
        slope = derivative(rate, symbol)
        crowding = -derivative(slope, symbol) / 2
        inflow, growth = (part.xreplace({symbol: sp.S.Zero}) for part in (rate, slope))
        if inflow != 0 or crowding == 0 or rate.has(Larger):
            return None
        if system.compartments_in(sp.Tuple(growth, crowding)):
            return None
        formulas[name] = tidy(growth / crowding)
        guards += [growth, crowding, start[name]]
    return ClosedForm(formulas, tuple(guards))


def _linear_rest(
    system: System, rates: dict[str, Expr], start: dict[str, Expr]
) -> ClosedForm | None:
    # Each conserved total stands in for the equation of its first compartment.
    eliminated = {}
    for total in conserved_totals(system, rates):
        first, *others = total
        changes = (sp.Rational(str(total[x])) * (start[x] - system.symbols[x]) for x in others)
        eliminated[system.symbols[first]] = start[first] + sp.Add(*changes)
    names = [name for name in rates if system.symbols[name] not in eliminated]
    unknowns = [system.symbols[name] for name in names]
    equations = [_linearised(rates[name].xreplace(eliminated), unknowns) for name in names]
    if any(entry.has(*unknowns, sp.nan, sp.zoo) for row in equations for entry in row):
        return None
    solution = solve(
        [[-entry for entry in row[:-1]] for row in equations], [row[-1:] for row in equations]
    )
    if solution is None:
        return None
    rest = {unknown: tidy(row[0]) for unknown, row in zip(unknowns, solution[0], strict=True)}
    rest |= {symbol: tidy(value.xreplace(rest)) for symbol, value in eliminated.items()}
    return ClosedForm({symbol.name: value for symbol, value in rest.items()}, solution[1])


def _linearised(rate: Expr, unknowns: list[Expr]) -> list[Expr]:
    """The coefficient of each unknown, then the constant term."""
    constant = rate.xreplace(dict.fromkeys(unknowns, sp.S.Zero))
    return [*(derivative(rate, unknown) for unknown in unknowns), constant]
