"""What follows from a model's equations, for `show`."""

from collections.abc import Mapping
from typing import Any

import sympy as sp

from episweep.dynamics.invasion.reproduction import Reproduction, is_periodic, r0_remark
from episweep.engine.plan import check_run
from episweep.kernel.codegen.generate import generate
from episweep.kernel.codegen.program import program_of
from episweep.kernel.integrate.settings import Settings
from episweep.model.language.definition import Model, formulas
from episweep.model.structure.assembly import system_of
from episweep.model.structure.disease_free import disease_free_form
from episweep.model.structure.flows import new_infections, uncounted_births
from episweep.model.structure.lint import balance, missing_infected, slips, tallies, total_name
from episweep.model.structure.next_generation import closed_r0, next_generation, readable
from episweep.model.symbolic.algebra import Equal, Expr, Power, size
from episweep.model.symbolic.elimination import ClosedForm
from episweep.model.symbolic.evaluate import evaluate
from episweep.model.symbolic.notation import to_text
from episweep.model.symbolic.system import TOO_LONG, written
from episweep.space.build import fixed_values


def kernel_source(model: Model) -> str:
    """The generated code of a model's default kernel, with a key to its names."""
    program = program_of(system_of(model))
    source = generate(program, Settings().method(), False)
    key = [f"# y{row}: {name}" for row, name in enumerate(program.compartments)]
    key += [f"# c[{row}]: {to_text(constant)}" for row, constant in enumerate(source.constants)]
    return "\n".join([*key, "", source.stepper])


def portrait(model: Model, fixed: Mapping[str, Any] | None = None) -> dict[str, Any]:
    """All that `show` says of a model, with the values that are `fixed`."""
    system = system_of(model)
    values = model.parameters | (chosen := fixed_values(model, fixed))
    check_run(model, chosen, [])
    found: dict[str, Any] = {
        "name": model.name,
        "description": model.description,
        "infected": [x for x in model.compartments if model.infected and x in system.infected],
        **{
            key: {x: f.text for x, f in formulas(model, key).items()}
            for key in ("equations", "let")
        },
        "parameters": {name: values[name] for name in model.parameters},
        "initial": dict(zip(model.compartments, system.start(values, 1)[:, 0], strict=True)),
        "balance": {
            "total": total_name(system),
            "of": [name for name in model.compartments if name not in tallies(system)],
            "rate": written(system, balance(system, total_name(system))),
        },
        "warnings": slips(model),
    }
    if not model.infected:
        found["warnings"].append(missing_infected(model))
        return found
    return found | _threshold(model, values)


def _gathered(rate: Expr) -> Expr:
    return sp.factor_terms(rate) if size(rate, 2000) <= 2000 else rate


def _threshold(model: Model, values: dict[str, float]) -> dict[str, Any]:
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

    def shown(formula: Expr) -> str | None:
        text = written(system, readable(system, plain(formula), values))
        return None if text == TOO_LONG else text

    rest = holding(disease_free_form(system))
    formula = None
    if r0 == r0 and not is_periodic(system):
        # With the empty compartments out of the matrices, a formula comes more often.
        known = {system.symbols[name]: readable(system, x, values) for name, x in rest.items()}
        empty = {symbol: value for symbol, value in known.items() if value == 0}
        matrices = next_generation(system)
        pair = (
            [[plain(entry.xreplace(empty)) for entry in row] for row in matrix]
            for matrix in (matrices.infections, matrices.transitions)
        )
        closed = holding(closed_r0(*pair)).get("R0")
        # A head count stays a name: beta*S/gamma says more than 1000*beta/gamma.
        known = {x: value for x, value in known.items() if not value.is_Number or value in (0, 1)}
        formula = None if closed is None else shown(closed.xreplace(known))
    notes = [remark] if (remark := r0_remark(typed)) else []
    if formula and pinned:
        notes.append(f"The formula holds only at this value of {', '.join(sorted(pinned))}.")
    notes += [f"R0 is NaN: {reason}." for reason in sorted(reproduction.reasons)]
    notes += [
        f"The inflow {written(typed, term)} to {name} depends on no uninfected compartment, so it "
        "is not counted as new infection. To count it, give [new_infections]."
        for name, term in uncounted_births(typed)
    ]
    return {
        "new_infections": {
            x: written(typed, _gathered(rate))
            for x, rate in new_infections(typed).items()
            if rate != 0
        },
        "disease_free": {name: state[name][0] for name in system.uninfected},
        "disease_free_formulas": {name: shown(value) for name, value in rest.items()},
        "R0": r0,
        "R0_formula": formula,
        "notes": notes,
    }
