"""The hot loop of each built-in model is SIMD code that calls no library."""

import re

import pytest

import episweep
from episweep.kernel.codegen.program import program_of
from episweep.kernel.integrate.batch import source_of
from episweep.kernel.integrate.settings import Settings
from episweep.kernel.simd import cache
from episweep.kernel.simd.host import WIDTH
from episweep.model.load import built_in_names
from episweep.model.structure.assembly import system_of


@pytest.mark.parametrize(
    ("name", "step"), [*((name, None) for name in built_in_names()), ("siqs", 0.1)]
)
def test_the_step_is_vector_code(name, step, tmp_path, monkeypatch):
    # Numba can show the code only of what it has just compiled.
    monkeypatch.setenv("EPISWEEP_CACHE_DIR", str(tmp_path))
    source = source_of(
        program_of(system_of(episweep.load_model(name))), Settings.checked(step=step)
    )
    code = cache.load(source.stepper + "# afresh\n", ("step",), name)["step"].inspect_llvm()
    bodies = re.findall(r"^define .*?^}", code, re.MULTILINE | re.DOTALL)
    hot = max(bodies, key=len)
    vector = len(re.findall(rf"= f(?:add|sub|mul|div) [a-z ]*<{WIDTH} x double>", hot))
    scalar = len(re.findall(r"= f(?:add|sub|mul|div) [a-z ]*double ", hot))
    assert vector > 60
    assert scalar < 5
    assert not re.search(r"@(?:llvm\.)?(?:exp|log|pow|sin|cos|tanh)\b", hot)
