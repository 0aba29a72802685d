"""`episweep.sensitivity`."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Unpack

import psutil
import xarray as xr

from episweep.analysis.sensitivity.findings import Findings
from episweep.analysis.sensitivity.local import local_study
from episweep.analysis.sensitivity.request import Request, checked_request
from episweep.analysis.sensitivity.result import cube_of, empty_blueprint
from episweep.analysis.sensitivity.sampled import memory_bytes, sampled_study
from episweep.api.study import resolve, with_own_ranges
from episweep.cube.datasets import as_dataset, assemble
from episweep.engine.scheduler import scheduler_for
from episweep.errors import InputError, size_text, warn
from episweep.files import TABLE_SUFFIXES, output_path
from episweep.model.language.definition import Model, about_of, settable_name
from episweep.model.load import ModelSource
from episweep.options import Names, SensitivityKeywords, SensitivityOptions, spelled_out


@spelled_out
def sensitivity(
    model: ModelSource, of: Names | None = None, **keywords: Unpack[SensitivityKeywords]
) -> xr.Dataset:
    """How much each parameter matters to each output in `of`, over `output` and `parameter`.

    `method` "elasticity" looks at one point: every parameter, or those that `vary` names. `change`,
    such as "-50%", adds the effect of so changing each in turn. "sobol" (`S1`, `ST`), "prcc" and
    "morris" (`mu_star`, `sigma`) sample the distributions in `vary`, and give 95% intervals as
    `ST_low`, `ST_high` and so on. With `times`, the indices have a dimension `t` too. An index
    that does not exist is NaN, and `reason` says why.

    >>> import episweep
    >>> found = episweep.sensitivity("siqs", of=["R0"], method="elasticity")
    >>> found.elasticity.sel(output="R0", parameter=["k", "sigma"]).values.round(5).tolist()
    [1.0, -0.5]
    """
    return run_sensitivity(*resolve_sensitivity(model, SensitivityOptions(of=of, **keywords)))


def resolve_sensitivity(
    source: ModelSource, given: SensitivityOptions
) -> tuple[Model, SensitivityOptions]:
    """The model, and the `given` options with a study's values in place of each None."""
    vary = [given["vary"]] if isinstance(given["vary"], str) else given["vary"]
    if isinstance(vary, list | tuple) and all(isinstance(name, str) for name in vary):
        vary = dict.fromkeys(vary)
    bare = isinstance(vary, Mapping) and vary and all(text is None for text in vary.values())
    # A bare name picks a parameter, and leaves the value that a study sets for it alone.
    model, options = resolve(source, given | {"vary": None if bare else vary, "method": None})
    if options["method"] is None:
        # This study is a sweep's, and so are the cube and the figure that it names.
        options |= {"out": given["out"], "plot": given["plot"], "overwrite": given["overwrite"]}
        options |= {"log": given["log"], "size": given["size"]}
    if bare:
        options["vary"] = vary
    if given["method"] is not None:
        options["method"] = given["method"]
    if isinstance(vary := options["vary"], Mapping) and _wants_ranges(model, vary, options):
        options["vary"] = with_own_ranges(model, vary)
    return model, options


def _wants_ranges(model: Model, vary: Mapping[str, object], options: SensitivityOptions) -> bool:
    """Whether bare names stand for their ranges in [about], and not for their elasticities."""
    if options["method"] == "elasticity" or options["change"] is not None:
        return False
    bare = (settable_name(model, name) for name in vary if vary[name] is None)
    return all(about_of(model).said_of(name, "range") for name in bare)


def run_sensitivity(model: Model, options: SensitivityOptions) -> xr.Dataset:
    """Check everything that can be checked, and only then compile and compute."""
    request = checked_request(model, options)
    out, figure, overwrite = options["out"], options["plot"], bool(options["overwrite"])
    is_table = isinstance(out, str | os.PathLike) and Path(out).suffix.lower() in TABLE_SUFFIXES
    table = output_path(out, TABLE_SUFFIXES, overwrite) if out and is_table else None
    store, cube_id = None, None
    if out is not None and not is_table:
        from episweep.cube import results

        store, is_repeat = results.checked_store(out, empty_blueprint(request), overwrite)
        cube_id = store.identity() if is_repeat else None
    if figure is not None:
        from episweep.api.plot import PlannedFigure
        from episweep.plots.sensitivity import require_room

        # Here `of` names what is ranked, all of which is drawn.
        planned = PlannedFigure.of("sensitivity", figure, {**options, "of": None}, cube_id)
        require_room(request.runs.outputs)

    findings = _study(request, options)
    for message in findings.warnings:
        warn(message)
    blueprint, arrays = cube_of(request, findings)
    dataset = assemble(blueprint, arrays)
    if store:
        # Another run may have taken the place since.
        results.checked_store(store.shown, blueprint, overwrite)
        results.write(store, blueprint, arrays)
        dataset = as_dataset(store.shown).load()
    if table:
        from episweep.api.export import export

        export(dataset, table, overwrite=True)
    if figure is not None:
        planned.draw(dataset)
    return dataset


def _study(request: Request, options: SensitivityOptions) -> Findings:
    runs, sampling = request.runs, request.sampling
    if sampling:
        needed, free = memory_bytes(runs, sampling), psutil.virtual_memory().available
        if needed > free:
            raise InputError(
                f"The {sampling.runs:,} runs need {size_text(needed)} of memory, and "
                f"{size_text(free)} is free. Ask for fewer samples, outputs or times."
            )
    with scheduler_for(options["workers"], options["scheduler"]) as scheduler:
        if not scheduler.remote:
            runs.compile()
        if sampling:
            return sampled_study(runs, request.fixed, sampling, scheduler)
        return local_study(runs, request.fixed, request.parameters, request.changes, scheduler)
