"""Store the figures that the manual's pages draw: `make pictures`, or name some pages."""

import contextlib
import sys
import tempfile
from pathlib import Path

from PIL import Image
from test_docs import PAGES, pictures_of, run_page

# Figures are drawn at 300 dots to the inch, which is more than a screen needs.
SCALE, WIDEST, NARROWEST = 0.42, 900, 520


def store(name, target):
    with Image.open(name) as image:
        width = min(WIDEST, max(NARROWEST, round(SCALE * image.width)))
        size = width, round(image.height * width / image.width)
        small = image.convert("RGB").resize(size, Image.Resampling.LANCZOS)
    target.parent.mkdir(exist_ok=True)
    small.save(target, optimize=True)


if __name__ == "__main__":
    for page in PAGES:
        if pictures_of(page) and page.stem in (sys.argv[1:] or [page.stem]):
            with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
                run_page(page.read_text("utf-8"), str(page))
                for name in pictures_of(page):
                    store(name, Path(page.parent, "img", page.stem, name))
