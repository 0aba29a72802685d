"""`episweep.check`."""

import os
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Unpack

import xarray as xr

from episweep.analysis.check.claims import Claim, equilibrium_claim, lyapunov_claim, threshold_claim
from episweep.analysis.check.command import reproducing_command, rising_command
from episweep.analysis.check.evidence import Run
from episweep.analysis.check.result import check_cube, grid_axes
from episweep.analysis.check.summary import summarise, untested
from episweep.api.study import cube_named_by, resolve
from episweep.cube.datasets import CubeSource, as_sweep, point_count
from episweep.cube.schema import r0_name
from episweep.errors import InputError, positive, quoted, warn
from episweep.options import (
    CheckKeywords,
    CheckOptions,
    Claims,
    Lyapunov,
    Names,
    PathName,
    picked,
    spelled_out,
)

_TOLERANCE = 1e-6


@spelled_out
def check(
    cube: CubeSource,
    threshold: str | None = None,
    equilibrium: Names | Mapping[str, str] | None = None,
    **keywords: Unpack[CheckKeywords],
) -> xr.Dataset:
    """Hold claims against every point of a cube. With none given, the claim is "R0 > 1".

    `threshold` is a condition for persistence, and `equilibrium` one or more equations for the
    endemic equilibrium, in the model's language. `lyapunov` is a function that is never to rise
    along the flow, at the states `where` a condition holds. `tolerance` is relative: to how near
    the threshold a point may lie on the wrong side, and how far an equilibrium from its formula.

    The result has `passed`, the counts `agree`, `disagree`, `undecided` and `pending`, what was
    seen in `findings`, and the worst counter-examples along `example`. It does not pass if no
    point could test a claim.

    >>> import episweep
    >>> cube = episweep.sweep("siqs", {"k": "0.05:1:96"})
    >>> bool(episweep.check(cube).passed)
    True
    >>> result = episweep.check(cube, "k/(alpha*(gamma + d + rho + sigma)) > 0.9")
    >>> int(result.agree), int(result.disagree), str(result.example_finding.values[0])
    (93, 3, 'dies_out_above')
    """
    result = run_check(cube, CheckOptions(threshold=threshold, equilibrium=equilibrium, **keywords))
    if pending := int(result["pending"]):
        warn(f"{pending:,} of {int(result['points']):,} points are pending, and were not checked.")
    if reason := untested(summarise(result)):
        warn(reason)
    return result


def run_check(cube: CubeSource, options: CheckOptions) -> xr.Dataset:
    """Check all the input, and only then read the points."""
    if isinstance(cube, str | os.PathLike) and Path(cube).suffix.lower() == ".toml":
        cube, options = _from_study(cube, options)
    dataset = as_sweep(cube)
    if not point_count(dataset):
        raise InputError("The cube holds no points. Widen the selection.")
    run = Run.of(dataset)
    claims = _claims(run, options)
    tolerance = _tolerance(run, options["tolerance"])
    draw = _checked_figure(dataset, run, options)
    is_stored = isinstance(cube, str | os.PathLike) and Path(cube).suffix.lower() != ".nc"

    def command(claim: Claim, point: Mapping[str, float]) -> str:
        path = os.path.expanduser(str(cube)) if is_stored else None  # noqa: PTH111 (URLs too)
        if claim.kind == "lyapunov":
            return rising_command(run, claim, point, path)
        return reproducing_command(run, point, path, to_the_end=claim.kind == "equilibrium")

    result = check_cube(dataset, run, claims, tolerance, options["tolerance"] is not None, command)
    if draw:
        draw(result)
    return result


def _from_study(path: PathName, given: CheckOptions) -> tuple[PathName, CheckOptions]:
    """The cube that a study file writes, and its claims and tolerance unless others are given."""
    cube, study = cube_named_by(path), resolve(path, given)[1]
    # The figure that the study names is its sweep's.
    return cube, given | {
        **picked(study, Claims),
        **picked(study, Lyapunov),
        "tolerance": study["tolerance"],
    }


def _claims(run: Run, options: CheckOptions) -> list[Claim]:
    threshold, equilibrium, function = (
        options["threshold"],
        options["equilibrium"],
        options["lyapunov"],
    )
    where = options["where"]
    conditions = (
        list(where) if isinstance(where, list | tuple) else [] if where is None else [str(where)]
    )
    if conditions and function is None:
        raise InputError("--where limits the states of a Lyapunov function. Add --lyapunov V.")
    equations = [equilibrium] if isinstance(equilibrium, str) else equilibrium
    if isinstance(equations, Mapping):
        equations = [f"{name} = {formula}" for name, formula in equations.items()]
    if not isinstance(equations, Sequence | None):
        raise InputError(f"equilibrium takes text, or a list of texts, not {quoted(equilibrium)}.")
    if threshold is None and function is None and not equations:
        threshold = f"{r0_name(run.model)} > 1"
    claims = [] if threshold is None else [threshold_claim(run.model, threshold)]
    claims += [equilibrium_claim(run.model, text) for text in equations or ()]
    claims += [] if function is None else [lyapunov_claim(run.model, function, conditions)]
    return list({claim.text: claim for claim in claims}.values())


def _tolerance(run: Run, given: float | None) -> float:
    if given is None:
        # With a fixed step, rtol only marks failures.
        return _TOLERANCE if run.settings.step else max(_TOLERANCE, 10 * run.settings.rtol)
    if positive("tolerance", given) >= 1:
        raise InputError(f"tolerance is {given:g}. It is relative: give a value below 1, as 1e-3.")
    return float(given)


def _checked_figure(
    cube: xr.Dataset, run: Run, options: CheckOptions
) -> Callable[[xr.Dataset], object] | None:
    if options["plot"] is None:
        if options["of"] is not None or options["at"] is not None:
            raise InputError("--of and --at choose what a figure shows. Add --plot FILE.")
        return None
    from episweep.api.plot import PlannedFigure
    from episweep.plots.agreement import choose_view

    identity = cube.attrs.get("cube_id")
    figure = PlannedFigure.of("check", options["plot"], options, identity)
    choose_view(run.varied, grid_axes(cube, run), options["of"], options["at"])
    return lambda result: figure.draw(result, identity)
