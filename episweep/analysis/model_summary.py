"""What follows from a model's equations, for `show`."""

from collections.abc import Mapping
from dataclasses import dataclass

import sympy as sp

from episweep.analysis.strata_summary import (
    indexed_infections,
    numeric_threshold,
    strata_balance,
    strata_facts,
)
from episweep.cube.schema import Record
from episweep.dynamics.invasion.reproduction import Reproduction, is_periodic, r0_remark
from episweep.engine.plan import check_run
from episweep.kernel.codegen.generate import generate
from episweep.kernel.codegen.program import program_of
from episweep.kernel.integrate.settings import Settings
from episweep.model.indexed.system import IndexedSystem, running_system
from episweep.model.language.definition import (
    Model,
    about_of,
    events_of,
    formulas,
    series_of,
    transfers_of,
)
from episweep.model.structure.assembly import outline_of, system_of
from episweep.model.structure.disease_free import disease_free_form
from episweep.model.structure.flows import new_infections, uncounted_births
from episweep.model.structure.lint import balance, missing_infected, slips, tallies, total_name
from episweep.model.structure.next_generation import closed_r0, next_generation, readable
from episweep.model.symbolic.algebra import TIME, Equal, Expr, Power, size
from episweep.model.symbolic.elimination import ClosedForm
from episweep.model.symbolic.evaluate import evaluate
from episweep.model.symbolic.notation import to_text
from episweep.model.symbolic.standard import standard
from episweep.model.symbolic.system import TOO_LONG, written
from episweep.space.build import fixed_values

# Larger matrices are not written out.
_MOST_ROWS = 40
_SEASON = sp.Symbol("time of the season")


@dataclass(frozen=True)
class Symbolic:
    """R0, F and V in SymPy's own classes."""

    r0: sp.Expr | None = None
    infections: sp.ImmutableMatrix | None = None
    transitions: sp.ImmutableMatrix | None = None


def kernel_source(model: Model) -> str:
    """The generated code of a model's default kernel, with a key to its names."""
    program = program_of(running_system(model))
    source = generate(program, Settings().method, False)
    key = [f"# y[{row}]: {name}" for row, name in enumerate(program.compartments)]
    constant = "c{}"
    if program.is_looped:
        key = [
            "# p: the rows that each loop uses, of the state y, its arrays a and the constants c"
        ]
        constant = "c[{}]"
    key += [f"# {constant.format(row)}: {to_text(x)}" for row, x in enumerate(source.constants)]
    return "\n".join([*key, "", source.stepper])


def summary_of(model: Model, fixed: Mapping[str, object] | None = None) -> tuple[Record, Symbolic]:
    """All that `show` says of a model with the values that are `fixed`, and its formulas."""
    system = running_system(model)
    values = system.defaults | (chosen := fixed_values(model, fixed))
    check_run(model, chosen, [])
    outline = outline_of(model)
    found: Record = {
        "name": model.name,
        "description": model.description,
        "infected": [x for x in outline.rates if model.infected and x in outline.infected],
        **{
            key: {f.key(x): f.text for x, f in formulas(model, key).items()}
            for key in ("equations", "let")
        },
        "parameters": {name: values[name] for name in model.parameters},
        "initial": dict(zip(model.compartments, system.start(values, 1)[:, 0], strict=True)),
        "balance": {
            "total": total_name(outline),
            "of": [name for name in outline.rates if name not in tallies(outline)],
            "rate": written(outline, balance(outline, total_name(outline))),
        },
        "warnings": slips(model),
        **about_of(model).to_dict(),
        **_timetable(model),
    }
    if transfers := transfers_of(model):
        found["flows"] = {key: transfer.rate.text for key, transfer in transfers.items()}
    if model.strata:
        found["balance"], leaks = strata_balance(model, values)
        found |= strata_facts(model, chosen) | {"warnings": found["warnings"] + leaks}
    if not model.infected:
        found["warnings"].append(missing_infected(model))
        return found, Symbolic()
    if isinstance(system, IndexedSystem):
        threshold = numeric_threshold(model, values)
        symbolic = Symbolic(sp.Float(threshold["R0"]))
    else:
        threshold, symbolic = _threshold(model, values)
    if model.strata and (indexed := indexed_infections(model)) is not None:
        threshold["new_infections"] = indexed
    return found | threshold, symbolic


def _timetable(model: Model) -> Record:
    """The events as they were typed, and each series in brief."""
    series = {
        one.key: {"count": len(one.times), "first": one.times[0], "last": one.times[-1]}
        | {"low": one.values.min(), "high": one.values.max()}
        | {key: value for key, value in one.to_dict().items() if not isinstance(value, list)}
        for one in series_of(model).values()
    }
    found = {"events": [event.to_dict() for event in events_of(model)], "series": series}
    return {key: value for key, value in found.items() if value}


def _gathered(rate: Expr) -> Expr:
    return sp.factor_terms(rate) if size(rate, 2000) <= 2000 else rate


def _threshold(model: Model, values: dict[str, float]) -> tuple[Record, Symbolic]:
    typed = system_of(model)
    reproduction = Reproduction(typed, values, 1)
    system, r0, state = reproduction.system, reproduction.r0()[0], reproduction.disease_free()
    starts = {name: row[0] for name, row in system.initial_values(values, 1).items()}
    at = {**reproduction.values, **state, **starts}

    def holding(form: ClosedForm | None) -> dict[str, Expr]:
        return form.formulas if form and all(x > 0 for x in evaluate(form.guards, at)) else {}

    # The parameters at whose present values a part of the formula has been worked out.
    pinned: set[str] = set()

    def plain(formula: Expr) -> Expr:
        # The code keeps 0^q, where q may be swept to zero, and the ties of min and max.
        edges = [*formula.atoms(Equal), *(p for p in formula.atoms(Power) if p.args[0] == 0)]
        known = {
            x: value for x, value in zip(edges, evaluate(edges, at), strict=True) if value in (0, 1)
        }
        pinned.update(y.name for x in known if known[x] for y in x.free_symbols)
        return formula.xreplace({x: sp.Integer(int(value)) for x, value in known.items()})

    def tidied(formula: Expr) -> Expr:
        """At t = 0, but for seasons, under which F and V keep their t."""
        kept = {TIME: _SEASON} if is_periodic(system) else {}
        return readable(system, plain(formula).xreplace(kept), values).xreplace({_SEASON: TIME})

    def shown(formula: Expr) -> str | None:
        text = written(system, tidied(formula))
        return None if text == TOO_LONG else text

    rest = holding(disease_free_form(system))
    known = {system.symbols[name]: readable(system, x, values) for name, x in rest.items()}
    # With the empty compartments out of the matrices, a formula comes more often.
    empty = {symbol: value for symbol, value in known.items() if value == 0}
    # A head count stays a name: beta*S/gamma says more than 1000*beta/gamma.
    named = {x: value for x, value in known.items() if not value.is_Number or value in (0, 1)}
    matrices = next_generation(system)
    pair = [
        [[plain(entry.xreplace(empty)) for entry in row] for row in matrix]
        for matrix in (matrices.infections, matrices.transitions)
    ]
    is_small = 0 < len(matrices.names) <= _MOST_ROWS

    def exported(formula: Expr) -> Expr:
        return standard(tidied(formula.xreplace(known)))

    closed = (
        holding(closed_r0(*pair)).get("R0") if r0 == r0 and not reproduction.is_cyclic else None
    )
    formula = None if closed is None else shown(closed.xreplace(named))
    notes = [remark] if (remark := r0_remark(typed)) else []
    if formula and pinned:
        notes.append(f"The formula holds only at this value of {', '.join(sorted(pinned))}.")
    notes += reproduction.cautions()
    notes += [f"R0 is NaN: {reason}." for reason in sorted(reproduction.reasons)]
    notes += [
        f"The inflow {written(typed, term)} to {name} depends on no uninfected compartment, so it "
        "is not counted as new infection. To count it, give [new_infections]."
        for name, term in uncounted_births(typed)
    ]
    symbolic = Symbolic(
        sp.Float(r0) if closed is None else exported(closed),
        *(sp.ImmutableMatrix([list(map(exported, row)) for row in one]) for one in pair * is_small),
    )
    texts = ([[shown(x.xreplace(named)) for x in row] for row in one] for one in pair * is_small)
    return {
        "matrix_rows": matrices.names if is_small else [],
        **dict.fromkeys("FV"),
        **dict(zip("FV", texts, strict=False)),
        "new_infections": {
            x: written(typed, _gathered(rate))
            for x, rate in new_infections(typed).items()
            if rate != 0
        },
        "disease_free": {name: state[name][0] for name in system.uninfected},
        "disease_free_formulas": {name: shown(value) for name, value in rest.items()},
        "R0": r0,
        "R0_formula": formula,
        "eigenvector": reproduction.case_shares(),
        "notes": notes,
    }, symbolic
