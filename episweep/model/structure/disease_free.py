"""The disease-free state, in closed form where that is quick."""

import functools

import sympy as sp

from episweep.model.structure.flows import susceptibles
from episweep.model.structure.totals import conserved_totals
from episweep.model.symbolic.algebra import TIME, Equal, Expr, Gate, Larger
from episweep.model.symbolic.elimination import ClosedForm, solve, tidy
from episweep.model.symbolic.system import System, derivative
from episweep.names import INITIAL


@functools.lru_cache(maxsize=64)
def healthy_start(system: System) -> dict[str, Expr]:
    """The initial state with the infected counted back as susceptible, in `initial_X` symbols."""
    start = {name: sp.Symbol(INITIAL + name) for name in system.uninfected}
    totals = conserved_totals(system, system.rates)
    for name, sources in susceptibles(system).items():
        source = sources[0]
        # A conserved total shows if the two are counted in different units.
        ratios = (total[name] / total[source] for total in totals if {name, source} <= set(total))
        weight = next((ratio for ratio in ratios if ratio > 0), 1)
        start[source] += sp.Rational(str(weight)) * sp.Symbol(INITIAL + name)
    return start | system.disease_free


@functools.lru_cache(maxsize=64)
def disease_free_form(system: System) -> ClosedForm | None:
    """The rest state without infection, if its equations are linear or logistic, and constant."""
    start = healthy_start(system)
    known = dict(system.disease_free)
    given = {system.symbols[name]: value for name, value in known.items()}
    rates = {
        name: system.without_infection(system.rates[name]).xreplace(given)
        for name in system.uninfected
        if name not in known
    }
    everything = sp.Tuple(*rates.values())
    # A comparison has no slope, so it would pass for a constant below.
    switched = any(map(system.compartments_in, everything.atoms(Gate)))
    if switched or everything.has(TIME, sp.nan, sp.zoo):
        return None
    found = _linear_rest(system, rates, start) or _logistic_rest(system, rates, start)
    if found is None:
        return None
    known |= found.formulas
    return ClosedForm({name: known[name] for name in system.uninfected}, found.guards)


def _logistic_rest(
    system: System, rates: dict[str, Expr], start: dict[str, Expr]
) -> ClosedForm | None:
    """Populations that each grow as S*(a - c*S), beside compartments that start and stay empty."""
    hosts = {sources[0] for sources in susceptibles(system).values()}
    empty = {system.symbols[name]: sp.S.Zero for name in rates if name not in hosts}
    formulas, guards = {}, []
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
    for total in conserved_totals(system, rates) if rates else []:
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
