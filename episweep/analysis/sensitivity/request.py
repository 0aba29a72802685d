"""A user's options to a checked sensitivity study."""

import dataclasses
from dataclasses import dataclass
from typing import cast

import numpy as np

from episweep.analysis.sensitivity import local
from episweep.analysis.sensitivity.runs import Runs, checked_outputs
from episweep.analysis.sensitivity.sampled import METHODS, Sampling
from episweep.engine.plan import check_run
from episweep.errors import InputError, choose, quoted, warn, whole
from episweep.kernel.integrate.settings import Settings
from episweep.model.language.build import number
from episweep.model.language.definition import Model, bare, default_of, scales, settable
from episweep.model.structure.lint import require_infected
from episweep.options import ByName, SensitivityOptions, SolverOptions, picked
from episweep.space.build import by_name, fixed_values, ranges, warn_unused
from episweep.space.designs import DESIGNS, MAX_SAMPLES
from episweep.space.ranges import Distribution, parse_times
from episweep.space.via import checked_via

_MAX_CHANGES, _MAX_TIMES = 100, 10_000


@dataclass(frozen=True)
class Request:
    method: str
    runs: Runs
    fixed: dict[str, float]
    parameters: list[str]
    sampling: Sampling | None = None
    # As shares of each parameter's value.
    changes: np.ndarray | None = None

    @property
    def space(self) -> dict[str, object]:
        """With `settings`, what the result records: the options that repeat the study."""
        held = {"set": self.fixed} | ({"via": self.runs.via.parameter} if self.runs.via else {})
        if self.sampling is None:
            return {"vary": dict.fromkeys(self.parameters), **held}
        vary = {name: spread.text for name, spread in self.sampling.distributions.items()}
        drawn = {key: getattr(self.sampling, key) for key in ("samples", "design", "seed")}
        return {"vary": vary, **held, **drawn}

    @property
    def settings(self) -> dict[str, object]:
        runs, changes = self.runs, self.changes
        return dataclasses.asdict(runs.settings) | {
            "method": self.method,
            "of": list(runs.outputs),
            "times": runs.times and list(runs.times),
            "change": None if changes is None else [f"{100 * x:.15g}%" for x in changes],
        }


def checked_request(model: Model, options: SensitivityOptions) -> Request:
    """Everything that can be refused is refused here, before any compiling."""
    require_infected(model)
    ranged_or_named = cast(ByName | None, options["vary"])  # by now a list of names is a mapping
    vary = by_name(model, ranged_or_named, "vary", options["via"])
    fixed = fixed_values(model, options["set"], options["via"])
    via = checked_via(model, options["via"], [*vary, *fixed])
    method = options["method"]
    if method is None:
        ranged = any(text is not None for text in vary.values()) and options["change"] is None
        method = "sobol" if ranged else "elasticity"
    method = choose("method", method, ["elasticity", *METHODS])
    runs = dataclasses.replace(_runs(model, options, tight=method == "elasticity"), via=via)
    if method == "elasticity":
        request = _local(runs, fixed, vary, options)
    else:
        sampling = _sampling(model, method, vary, fixed, options)
        request = Request(method, runs, fixed, list(vary), sampling)
    check_run(model, fixed, list(vary) if request.sampling else [])
    warn_unused(model, list(dict.fromkeys([*vary, *fixed])), runs.outputs)
    return request


def _runs(model: Model, options: SensitivityOptions, tight: bool) -> Runs:
    solving = picked(options, SolverOptions)
    times = None
    if options["times"] is not None:
        times = tuple(parse_times(options["times"], options["until"]).tolist())
        solving["until"] = times[-1]
        if len(times) > _MAX_TIMES:
            raise InputError(f"times has {len(times):,} points. Give at most {_MAX_TIMES:,}.")
    settings = Settings.checked(**solving)
    if tight and settings.step:
        warn("With --step, the elasticities are those of the fixed steps, errors and all.")
    elif tight:
        settings = dataclasses.replace(settings, rtol=min(settings.rtol, local.RTOL))
    return Runs(model, tuple(checked_outputs(model, options["of"], bool(times))), settings, times)


def _local(
    runs: Runs, fixed: dict[str, float], vary: dict[str, object], options: SensitivityOptions
) -> Request:
    if "outcome" in runs.outputs:
        raise InputError(
            "The outcome is yes or no, so it has no elasticity. Use --method sobol with --vary "
            "ranges, or --of R0."
        )
    parameters, via = list(vary or [*runs.model.parameters, *runs.model.tables]), runs.via
    if via and via.target not in fixed:
        raise InputError(f"Elasticities are taken at one point. Give it: --set {via.target}=3.")
    if via and not vary:
        solved = scales(runs.model).get(via.parameter, bare(via.parameter))
        parameters[parameters.index(solved)] = via.target
    if not parameters:
        raise InputError("The model has no parameters. Name an initial value: --vary initial_X.")
    unused = [f"--{key}" for key in ("samples", "design", "seed") if options[key] is not None]
    ranged = {name: text for name, text in vary.items() if text is not None}
    if ranges(runs.model, ranged, fixed, via):
        unused.insert(0, "the ranges")
    if unused:
        warn(
            f"Elasticities are taken at one point, that of the model and --set, so they ignore "
            f"{' and '.join(unused)}. --method sobol covers whole ranges."
        )
    changes = None if options["change"] is None else _changes(options["change"])
    return Request("elasticity", runs, fixed, parameters, changes=changes)


def _changes(given: object) -> np.ndarray:
    items = given if isinstance(given, list | tuple | np.ndarray) else [given]
    found = []
    for text in (part.strip() for item in items for part in str(item).split(",")):
        share = number(text.removesuffix("%"), f"The change {quoted(text)}")
        if text.endswith("%"):
            share /= 100
        elif abs(share) > 1:
            raise InputError(f"The change {quoted(text)} lacks its unit. Write {share:+g}%.")
        if share < -1:
            raise InputError(f"A change of {text} would reverse a parameter's sign. Stop at -100%.")
        found.append(share)
    if not 0 < len(found) <= _MAX_CHANGES:
        raise InputError(f"--change takes 1 to {_MAX_CHANGES} changes, such as -50%,+50%.")
    return np.unique(found)


def _sampling(
    model: Model,
    method: str,
    vary: dict[str, object],
    fixed: dict[str, float],
    options: SensitivityOptions,
) -> Sampling:
    if options["change"] is not None:
        raise InputError(f"--change goes with --method elasticity. Drop it, or --method {method}.")
    unranged = [name for name in vary or settable(model) if vary.get(name) is None]
    if unranged:
        value = abs(default_of(model, unranged[0])) or 1
        raise InputError(
            f"--method {method} needs a range for each parameter to be compared, such as "
            f"--vary {unranged[0]}={value / 2:.3g}:{2 * value:.3g}."
        )
    distributions = {}
    texts = {name: _as_text(given) for name, given in vary.items()}
    for name, spread in ranges(model, texts, fixed, options["via"]).items():
        if name in fixed:
            raise InputError(f"{name} is given by both --vary and --set. Keep one.")
        if not isinstance(spread, Distribution):
            ends = f"{spread.values.min():g}", f"{spread.values.max():g}"
            text = f"loguniform({', '.join(ends)})" if spread.log else ":".join(ends)
            mend = f"Write {name}={text}." if len(spread.values) > 1 else "Fix it with --set."
            raise InputError(
                f"The range of {name} is a grid, but --method {method} samples a distribution. "
                + mend
            )
        distributions[name] = spread
    given = {key: options[key] for key in ("samples", "design", "seed") if options[key] is not None}
    sampling = Sampling(
        method,
        distributions,
        whole("samples", given.get("samples", METHODS[method].default_samples), most=MAX_SAMPLES),
        choose("design", given.get("design", METHODS[method].default_design), DESIGNS),
        whole("seed", given.get("seed", 0), least=0),
    )
    whole("samples", sampling.samples, sampling.fewest, MAX_SAMPLES)
    return sampling


def _as_text(given: object) -> object:
    """No grid is of use here, so a pair of numbers can only be the ends of a range."""
    if isinstance(given, list | tuple) and len(given) == 2:
        return f"{given[0]}:{given[1]}"
    return given
