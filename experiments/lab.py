"""What the experiments share: where their files are, and how large they run."""

import re
import tomllib
from dataclasses import dataclass
from pathlib import Path

import xarray as xr
from matplotlib.figure import Figure
from PIL import Image

import episweep

HERE = Path(__file__).resolve().parent
CLAIMS = tomllib.loads((HERE / "claims.toml").read_text(encoding="utf-8"))
_QUICK_SIDE, _QUICK_SAMPLES = 24, 512
_DOCS_WIDTH = 1400


def study(name: str) -> Path:
    return HERE / "studies" / f"{name}.toml"


def options(path: Path) -> dict:
    return tomllib.loads(path.read_text(encoding="utf-8"))


def has_outcome(cube: xr.Dataset, name: str) -> xr.DataArray:
    return cube.outcome == cube.outcome.flag_meanings.split().index(name)


def flag_name(value: xr.DataArray) -> str:
    """The name of one code, such as an outcome."""
    code = list(value.flag_values).index(value.item())
    return value.flag_meanings.split()[code].replace("_", "-")


@dataclass(frozen=True)
class Lab:
    output: Path
    docs: Path
    quick: bool = False

    def sized(self, path: Path) -> dict:
        """The keywords that shrink a study's map or sample for a quick run."""
        held = options(path)
        if not self.quick:
            return {}
        if "samples" in held:
            return {"samples": _QUICK_SAMPLES}
        ranges = held.get("vary", {})
        fewer = rf"\g<1>{_QUICK_SIDE}"
        return {"vary": {x: re.sub(r"^([^:]+:[^:]+:)\d+", fewer, ranges[x]) for x in ranges}}

    def sweep(self, name: str, **keywords) -> xr.Dataset:
        return episweep.sweep(study(name), **self.sized(study(name)) | keywords)

    def draw(self, result: xr.Dataset, name: str, **keywords) -> None:
        """A figure that the docs do not show, which a quick run leaves out."""
        if not self.quick:
            episweep.plot(result, out=self.output / f"{name}.png", overwrite=True, **keywords)

    def save(self, figure: Figure, name: str) -> None:
        figure.savefig(self.output / f"{name}.png", dpi=40 if self.quick else 200)

    def publish(self, name: str, caption: str, width: int = _DOCS_WIDTH) -> str:
        """Put a small copy of a figure in the docs, and give the Markdown that shows it."""
        with Image.open(self.output / f"{name}.png") as drawn:
            image = drawn.convert("RGB")
        image.thumbnail((width, 2 * width), Image.Resampling.LANCZOS)
        small = image.quantize(256, Image.Quantize.MEDIANCUT, dither=Image.Dither.NONE)
        small.save(self.docs / "img" / f"{name}.png", optimize=True)
        return f"![{caption}](img/{name}.png)"
