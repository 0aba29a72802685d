"""A page as one file: its template, its script, Plotly and the data."""

import json
import re
from importlib import resources
from pathlib import Path

import numpy as np
import xarray as xr

from episweep.cube.overview import warn_if_unfinished
from episweep.errors import InputError, warn
from episweep.files import replacing
from episweep.plots.canvas import stamp
from episweep.plots.page.content import content_of
from episweep.plots.request import Request
from episweep.plots.seasons import MULTIPLE
from episweep.plots.selection import chosen_outputs, sliced
from episweep.plots.sweeps import is_unsettled
from episweep.plots.view import VISIT, kept_outputs, with_all_infected

# Small enough for most mail servers.
MOST_BYTES = 20_000_000
# Base64 writes 3 bytes as 4, and a little is left for the text.
_SHARE_FOR_ARRAYS = 0.73


def chosen_view(dataset: xr.Dataset, request: Request) -> tuple[xr.Dataset, list[str]]:
    """The part of the cube that the page holds, and the output that it opens with, if one."""
    _plotly()
    if request.kind or request.width or request.ax is not None:
        raise InputError("A page fills its window, and has menus. Drop --kind, --size and ax.")
    named = chosen_outputs(
        dataset, request.of, "Outputs such as peak_I are stored by `run --keep`."
    )
    if len(named) > 1 or any(VISIT in dataset[name].dims for name in named):
        raise InputError("A page opens with one output, which has one value a point. Change --of.")
    dataset = sliced(dataset, request.at)[0]
    dataset = dataset.isel({x: 0 for x, size in dataset["outcome"].sizes.items() if size == 1})
    if dataset["outcome"].size < 2 or dataset["outcome"].dtype.kind not in "iu":
        raise InputError("A page needs a cube with an axis to explore. Add --vary, or drop --at.")
    return dataset, named


def write_page(dataset: xr.Dataset, request: Request, path: Path) -> None:
    dataset, named = chosen_view(dataset, request)
    dataset = with_all_infected(dataset)
    # A curve of outcomes says little, and so does a map of runs that have not settled.
    if not named and (len(dataset["outcome"].coords) == 1 or is_unsettled(dataset)):
        named = [*kept_outputs(dataset), "final_infected"]
    folder = resources.files(__package__)
    template = (folder / "page.html").read_text("utf-8")
    parts = {
        "plotly": _plotly(),
        "script": (folder / "page.js").read_text("utf-8"),
        "stamp": stamp(cube_id) if (cube_id := dataset.attrs.get("cube_id")) else "",
    }
    room = _SHARE_FOR_ARRAYS * (MOST_BYTES - len(_filled(template, parts | {"data": ""})))
    for share in 0.8 ** np.arange(0, 30, 2):  # a large model's own text takes room too
        content = content_of(dataset, int(share * room))
        if named[:1] == ["period"] and any(x["name"] == MULTIPLE for x in content["outputs"]):
            named = [MULTIPLE]  # a colour scale hardly tells one season from two
        opening = {"output": next(iter(named), "outcome"), "log": sorted(request.log)}
        page = _filled(template, parts | {"data": _as_inert_json({**content, "opening": opening})})
        if len(page) < MOST_BYTES:
            break
    else:
        raise InputError("The model's own tables are too large for a page. Draw a .png instead.")
    with replacing(path) as draft:
        draft.write_bytes(page)
    for note in content["notes"]:
        if note.startswith("Thinned"):
            warn(f"{note} For all the points of a part, add --at.")
    warn_if_unfinished(dataset)


def _plotly() -> str:
    try:
        from plotly.offline import get_plotlyjs
    except ImportError:
        raise InputError(
            "A page needs Plotly. Install it with: pip install plotly (the extra `html`)."
        ) from None
    return str(get_plotlyjs())


def _filled(template: str, parts: dict[str, str]) -> bytes:
    # In one pass, so that nothing inside a part is taken for a place to fill.
    return re.sub(r"\{\{(\w+)\}\}", lambda found: parts[found[1]], template).encode()


def _as_inert_json(data: object) -> str:
    """With no `<`, users' text cannot end the element that holds it."""
    return json.dumps(data, separators=(",", ":")).replace("<", r"\u003c")
