"""What follows from a model's equations, for `show`."""

from collections.abc import Mapping
from typing import Any

import sympy as sp

from episweep.engine.reproduction import Reproduction, is_periodic, r0_remark
from episweep.errors import InputError
from episweep.kernel.generate import generate
from episweep.kernel.program import program_of
from episweep.kernel.settings import Settings
from episweep.model.algebra import Expr, Power, size, to_text
from episweep.model.definition import Model, formulas
from episweep.model.evaluate import evaluate
from episweep.model.flows import new_infections
from episweep.model.lint import balance, require_infected, require_true_period, slips
from episweep.model.system import system_of
from episweep.model.threshold import ClosedForm, disease_free_form, next_generation, readable
from episweep.names import INITIAL
from episweep.space.build import fixed_values

_LONGEST_FORMULA = 600


def kernel_source(model: Model) -> str:
    """The generated code of a model's default kernel, with a key to its names."""
    program = program_of(system_of(model))
    source = generate(program, Settings().method, False)
    key = [f"# y{row}: {name}" for row, name in enumerate(program.compartments)]
    key += [f"# c[{row}]: {to_text(constant)}" for row, constant in enumerate(source.constants)]
    return "\n".join([*key, "", source.stepper])


def portrait(model: Model, set: Mapping[str, Any] | None) -> dict[str, Any]:
    system = system_of(model)
    values = model.parameters | fixed_values(model, set)
    require_true_period(system, values)
    found: dict[str, Any] = {
        "name": model.name,
        "description": model.description,
        "infected": list(model.infected),
        **{
            key: {x: f.text for x, f in formulas(model, key).items()}
            for key in ("equations", "let")
        },
        "parameters": {name: values[name] for name in model.parameters},
        "initial": dict(zip(model.compartments, system.start(values, 1)[:, 0], strict=True)),
        "balance": _text(balance(system)) or "(too long to show)",
        "warnings": slips(model),
    }
    try:
        require_infected(model)
    except InputError as error:
        found["warnings"].append(str(error))
        return found
    return found | _threshold(model, values)


def _threshold(model: Model, values: dict[str, float]) -> dict[str, Any]:
    reproduction = Reproduction(system_of(model), values, 1)
    system, r0, state = reproduction.system, reproduction.r0()[0], reproduction.disease_free()
    starts = dict(zip(system.rates, system.start(values, 1)[:, 0], strict=True))
    at = {**reproduction.values, **state} | {INITIAL + x: start for x, start in starts.items()}

    def holding(form: ClosedForm | None) -> dict[str, Expr]:
        return form.formulas if form and all(x > 0 for x in evaluate(form.guards, at)) else {}

    def shown(formula: Expr) -> str | None:
        # 0^q is left in the code, where q may be swept to zero.
        vanishing = [
            p for p in formula.atoms(Power) if p.args[0] == 0 and evaluate([p], at)[0] == 0
        ]
        formula = formula.xreplace(dict.fromkeys(vanishing, sp.S.Zero))
        return _text(readable(system, formula, values))

    rest = holding(disease_free_form(system))
    formula = None if is_periodic(system) else holding(next_generation(system).closed).get("R0")
    if formula is not None:
        formula = shown(formula.xreplace({system.symbols[x]: value for x, value in rest.items()}))
    remark = r0_remark(system_of(model))
    gains = new_infections(system_of(model))
    return {
        "new_infections": {x: _text(rate) or "(too long to show)" for x, rate in gains.items()},
        "disease_free": {name: state[name][0] for name in system.uninfected},
        "disease_free_formulas": {name: shown(value) for name, value in rest.items()},
        "R0": r0,
        "R0_formula": formula if r0 == r0 else None,
        "notes": [remark] * bool(remark)
        + [f"R0 is NaN: {x}." for x in sorted(reproduction.reasons)],
    }


def _text(expression: Expr) -> str | None:
    return to_text(expression) if size(expression, _LONGEST_FORMULA) <= _LONGEST_FORMULA else None
