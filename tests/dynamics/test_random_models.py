"""Seeded random compartment models against SciPy."""

import os

import numpy as np
import pytest
from small_models import labels, model, scipy_course

import episweep

pytestmark = pytest.mark.filterwarnings("ignore::episweep.EpisweepWarning")

INCIDENCE = [
    ("{s}*{i}/size", lambda s, i, n, size: s * i / size),
    ("{s}*{i}/N", lambda s, i, n, size: s * i / n),
    ("{s}*{i}/(size + 3*{i})", lambda s, i, n, size: s * i / (size + 3 * i)),
    ("{s}*{i}*exp(-2*{i}/size)/size", lambda s, i, n, size: s * i * np.exp(-2 * i / size) / size),
    ("{i}*({s}/size)^1.5", lambda s, i, n, size: i * (abs(s) / size) ** 1.5),
]


def random_model(seed):
    """A model that conserves its total, as episweep and as SciPy take it."""
    random = np.random.default_rng(seed)
    healthy, sick = int(random.integers(1, 4)), int(random.integers(1, 5))
    names = [f"S{i}" for i in range(healthy)] + [f"I{i}" for i in range(sick)]
    count, size = len(names), 10.0 ** random.integers(-3, 10)
    # Each flow is (from, to, infector, form). A chain of stages leads back to the healthy.
    flows = [(i, i + 1, None, None) for i in range(healthy, count - 1)]
    flows += [(count - 1, healthy - 1, None, None)]
    flows += [(i, i - 1, None, None) for i in range(1, healthy) if random.random() < 0.8]
    flows += [(random.integers(healthy, count), random.integers(count), None, None) for _ in "ab"]
    for source in {0, random.integers(healthy)}:
        form = INCIDENCE[random.integers(len(INCIDENCE))]
        flows.append((source, healthy, random.integers(healthy, count), form))
    flows = [flow for flow in flows if flow[0] != flow[1]]
    rates = 10 ** random.uniform(-1.3, 0.5, len(flows)) * [1 + 5 * bool(f[3]) for f in flows]
    if seed % 3 == 0:
        rates[0] *= 1e4
    equations = dict.fromkeys(names, "0")
    for index, (source, target, infector, form) in enumerate(flows):
        text = form[0].format(s=names[source], i=names[infector]) if form else names[source]
        equations[names[source]] += f" - r{index}*{text}"
        equations[names[target]] += f" + r{index}*{text}"
    start = size * np.r_[1.0, random.uniform(0, 0.3, count - 1) * (random.random(count - 1) < 0.5)]
    start[healthy] += 1e-5 * size

    def slopes(_t, y):
        change = np.zeros(count)
        for rate, (source, target, infector, form) in zip(rates, flows, strict=True):
            flow = rate * (form[1](y[source], y[infector], y.sum(), size) if form else y[source])
            change[source] -= flow
            change[target] += flow
        return change

    parameters = {f"r{i}": rate for i, rate in enumerate(rates)} | {"size": size}
    initial = dict(zip(names, start, strict=True))
    built = model(
        equations, parameters, initial, " ".join(names[healthy:]), let={"N": "+".join(names)}
    )
    return built, names, slopes, start


def agrees_with_scipy(seed):
    """Check one model's course, and its label if SciPy's path has come to rest. Says if it has."""
    built, names, slopes, start = random_model(seed)
    total, times = start.sum(), [0.5, 5, 40, 2e4, 4e4]
    exact = scipy_course(slopes, start, times, "LSODA", atol=1e-22 * total)
    course = episweep.simulate(built, times=times[:3], rtol=1e-10)
    found = np.array([course[name] for name in names])
    np.testing.assert_allclose(found, exact[:, :3], rtol=1e-7, atol=1e-12 * total)
    np.testing.assert_allclose(found.sum(axis=0), total, rtol=1e-13)

    cube = episweep.sweep(built)
    final = np.array([cube[f"final_{name}"] for name in names])
    infected = sum(exact[i, -1] for i, name in enumerate(names) if name.startswith("I"))
    if at_rest := np.allclose(exact[:, -1], exact[:, -2], rtol=1e-8, atol=1e-12 * total):
        assert labels(cube) == ["endemic" if infected > 1e-9 * total else "disease_free"]
        np.testing.assert_allclose(final, exact[:, -1], rtol=1e-5, atol=1e-8 * total)
    assert final.sum() == pytest.approx(total, rel=1e-5)
    return at_rest


def test_random_models_agree_with_scipy_and_conserve_their_total():
    checked = [agrees_with_scipy(seed) for seed in range(int(os.environ.get("RANDOM_MODELS", 9)))]
    assert np.mean(checked) > 0.7, "too few labels could be checked"
