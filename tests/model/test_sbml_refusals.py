"""Whatever SBML can say that is not covered is refused by name."""

import sys

import pytest
from sbml_parts import (
    LOSS,
    A,
    V,
    area,
    delay,
    event,
    function,
    initially,
    load,
    mathml,
    parameters,
    rate,
    rule,
    sbml,
)

from episweep.errors import InputError

pytestmark = pytest.mark.filterwarnings("error::episweep.errors.EpisweepWarning")

DOUBLING = [function(f"f{n + 1}", f"lambda(y, f{n}(f{n}(y)))") for n in range(40)]
COMP = 'xmlns:comp="http://www.sbml.org/sbml/level3/version1/comp/version1" comp:required="true"'
REFUSALS = {
    "algebraic rule": area(f"<algebraicRule>{mathml('k - 1')}</algebraicRule>"),
    "constraint": area(f"<constraint>{mathml('x < 5')}</constraint>"),
    "package 'comp'": sbml(V, A, LOSS, attributes=COMP),
    "function 'delay'": area(integrand="delay(x, 1)"),
    "rateOf is taken of 'k'": area(rule("k", "2*x"), integrand="rateOf(k)"),
    "circular: rateOf_x": area(integrand="rateOf(x)"),
    "function 'arcsin'": area(integrand="arcsin(k)"),
    "'kk' is not defined. Did you mean 'k'": area(integrand="kk"),
    "function 'f' is not defined": area(integrand="f(k)"),
    "'f' calls itself": area(function("f", "lambda(y, f(y))"), integrand="f(k)"),
    "'f' is given 2 arguments": area(function("f", "lambda(y, y)"), integrand="f(k, k)"),
    "no finite value": area(integrand="INF"),
    "'u' has no finite value": area('<parameter id="u" constant="true"/>', integrand="u"),
    "id 'k' is given 2 times": area(parameters(k=2)),
    "circular": area(rule("k", "u"), initially("u", "k"), u=1),
    "'x' has two rules": area(rate("x", "2")),
    "'A', but it has a rule": sbml(V, A, LOSS, rate("A", "1")),
    "size of compartment 'V' changes": sbml(V, A, LOSS, rate("V", "1")),
    "no kinetic law": sbml(V, A, '<reaction id="r" reversible="false"/>'),
    "nothing in it has a rate": sbml(parameters(k=1)),
    "'e' has a delay": area(event("e", "x > 2", delay("1"), k="0")),
    "delay of event 'e' depends on 'x'": area(event("e", "time > 2", delay("x"), k="0")),
    "trigger of event 'f'": area(event("f", "time == 1 || time == 2", k="2")),
    "priority of event 'e'": area(
        event("e", "time > 2", f"<priority>{mathml('1')}</priority>", k="2")
    ),
    "at the same time": area(event("e", "time > 2", k="2"), event("f", "time > 2", k="3")),
    "not valid SBML": area().replace("<listOfRules>", "<listOfWishes/><listOfRules>"),
    "not valid XML": area()[:-20],
    "not SBML": "<html></html>",
    "DOCTYPE": area().replace("\n", '<!DOCTYPE sbml [<!ENTITY a "aaaa">]>', 1),
    "levels of nesting": area(integrand="abs(" * 250 + "k" + ")" * 250),
    "1,000 operands": area(integrand="+".join(["k"] * 1001)),
    "10,000 terms": area(function("f0", "lambda(y, y*y)"), *DOUBLING, integrand="f40(k)"),
    "2,000,000 steps": area(function("f0", "lambda(y, y)"), *DOUBLING, integrand="f40(k)"),
    "too many events|10,000 terms": area(
        *(event(f"e{n}", f"time > u + {n}", k="2*k") for n in range(12)), u=1
    ),
}


@pytest.mark.parametrize("message", REFUSALS)
def test_refusals_name_their_cause(message):
    with pytest.raises(InputError, match=f"model.xml: .*({message})"):
        load(REFUSALS[message])


def test_without_libsbml_the_extra_is_named(monkeypatch):
    text = area()
    monkeypatch.setitem(sys.modules, "libsbml", None)
    with pytest.raises(InputError, match=r"episweep\[sbml\]"):
        load(text)
