"""Input beyond the limits is refused, in a process whose time and memory are capped."""

import json
import subprocess
import sys
from pathlib import Path

import pytest
from literature import sir, stages

from episweep.model.language.write import to_toml

pytest.importorskip("resource")

CAPPED = """
import json, resource, sys
from episweep import InputError, load_model
from episweep.model.structure.assembly import system_of
from episweep.model.structure.disease_free import disease_free_form
from episweep.model.structure.next_generation import next_generation

resource.setrlimit(resource.RLIMIT_CPU, (60, 60))
if sys.platform == "linux":
    used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
    resource.setrlimit(resource.RLIMIT_AS, (used + 2**30, used + 2**30))
said = []
for path in sys.argv[1:]:
    try:
        system = system_of(load_model(path))
        disease_free_form(system), next_generation(system)
        said.append("accepted")
    except InputError as error:
        said.append(str(error))
print(json.dumps(said))
"""


def nested(step, count, first="I"):
    data = sir(f"k*S*x{count}")
    data["let"]["x0"] = first
    data["let"] |= {f"x{n + 1}": step.replace("@", f"x{n}") for n in range(count)}
    return to_toml(data)


def rate(text):
    return to_toml(sir(text))


FILES = [
    (rate("9^9^9^9"), "exponent is beyond the limit"),
    (rate("I^9^9"), "exponent is beyond the limit"),
    (rate("1e999"), "too large"),
    (rate("(" * 5000 + "I" + ")" * 5000), "nesting is over 50"),
    (rate("-" * 5000 + "I"), "nesting is over 50"),
    (rate("I" + "+I" * 10_000), "over 20,000 characters"),
    (rate("*".join(f"(S + {n}*I)" for n in range(200))), "terms in its derivatives"),
    (nested("@^30", 10, "9"), "no finite value"),
    (nested("@*@", 60, "k"), "200,000 terms"),
    (nested("exp(@)", 200, "k"), "100 levels"),
    (nested("max(@ + S, k)", 40), "terms in its derivatives"),
    (nested("abs(@ - k)", 40, "mu"), "200,000 terms"),
    (to_toml(stages(200)[0]), "limit of 200"),
    ("# padding\n" * 100_001, "1,000,000 bytes"),
    ("a = " + "[" * 100_000, "nested"),
    ("a." * 100_000 + "a = 1", "too deeply"),
    ("a = {" + "'a,'." * 100_000 + "a = 1}", "too deeply"),
    ("a = " + "9" * 100_000, "too long"),
    ("a" * 500_000, "TOML"),
    (nested("@^30", 10), "accepted"),
    (rate("S*I*k^k^k^k^k"), "accepted"),
    (rate("S*I*exp(1000*log(10*k))"), "accepted"),
    (rate("S*I*" + "*".join(f"(k + {n}*mu)" for n in range(300))), "accepted"),
]


def test_limits_hold_under_a_cap():
    paths = [f"{index}.toml" for index in range(len(FILES))]
    for path, (text, _) in zip(paths, FILES, strict=True):
        Path(path).write_text(text)
    done = subprocess.run([sys.executable, "-c", CAPPED, *paths], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    for said, (_, expected) in zip(json.loads(done.stdout), FILES, strict=True):
        assert expected in said
        assert len(said) < 500
