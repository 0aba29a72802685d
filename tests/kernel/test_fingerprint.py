"""Cached machine code is never served once anything that was compiled into it has changed."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import episweep
from episweep.kernel.simd.fingerprint import imported_files

PACKAGE = Path(episweep.__file__).parent
COMPILED = sorted(
    ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts)
    for path in PACKAGE.rglob("*.py")
    if "\n@merged\n" in path.read_text("utf-8")
)


def python(code, **environment):
    done = subprocess.run(
        [sys.executable, "-B", "-c", code], env=os.environ | environment, capture_output=True
    )
    assert done.returncode == 0, done.stderr.decode()
    return done.stdout.decode().splitlines()


def test_the_key_covers_every_file_that_python_loads_for_the_solvers():
    source = "\n".join(f"import {module}" for module in COMPILED)
    listing = "import sys\nfor x in sys.modules.values(): print(getattr(x, '__file__', ''))"
    loaded, at_start = (set(python(f"{code}\n{listing}")) for code in (source, "import episweep"))
    own = {path for path in map(Path, loaded - at_start) if path.is_relative_to(PACKAGE)}
    own = {path for path in own if path.name != "__init__.py"}
    assert len(COMPILED) >= 4
    assert own <= set(imported_files(source))


@pytest.mark.parametrize("changed", ["near.py", "deep/far.py"])
def test_a_changed_constant_is_compiled_afresh(changed):
    shutil.copytree(PACKAGE, "episweep", ignore=shutil.ignore_patterns("__pycache__"))
    Path("episweep/deep").mkdir()
    Path("episweep/deep/far.py").write_text("LEVEL = 1.0\n")
    Path("episweep/near.py").write_text("from episweep.deep import far\nLEVEL = 1.0 * far.LEVEL\n")
    source = "from episweep.near import LEVEL\ndef entry(address): address[0] = LEVEL\n"
    code = (
        "import numpy\nfrom episweep.kernel.simd import cache\ncell = numpy.zeros(1)\n"
        f"entry = cache.load({source!r}, ('entry',), 'a test')['entry']\n"
        "cache.callable_from_python(entry)(cell.ctypes.data)\nprint(cell[0])"
    )
    folder = str(Path("cache").absolute())
    assert python(code, EPISWEEP_CACHE_DIR=folder) == ["1.0"]
    file = Path("episweep", changed)
    file.write_text(file.read_text().replace("1.0", "2.0"))
    assert python(code, EPISWEEP_CACHE_DIR=folder) == ["2.0"]
