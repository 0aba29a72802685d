"""Fixed-step RK4 on one core: against a plain Numba loop, JAX, and the CPU's own limit."""

from functools import partial

import numba
import numpy as np
import peer_solvers
from timing import best_times, is_quick, one_core
from workloads import SIQS, error, siqs

from episweep.kernel.simd.host import CPU, REGISTER, WIDTH
from episweep.kernel.simd.lanes import OPTIONS, bits, lanes

STEPS = 400
STEP = SIQS.until / STEPS
rates = numba.njit(siqs, error_model="numpy")


@numba.njit(error_model="numpy")
def one_at_a_time(points):
    finals = np.empty((3, points.shape[1]))
    for i in range(points.shape[1]):
        p = (points[0, i], points[1, i], points[2, i], points[3, i])
        S, I, Q, h = 50.0, 30.0, 10.0, STEP
        for _ in range(STEPS):
            a = rates(0.0, (S, I, Q), p, None)
            b = rates(0.0, (S + h / 2 * a[0], I + h / 2 * a[1], Q + h / 2 * a[2]), p, None)
            c = rates(0.0, (S + h / 2 * b[0], I + h / 2 * b[1], Q + h / 2 * b[2]), p, None)
            d = rates(0.0, (S + h * c[0], I + h * c[1], Q + h * c[2]), p, None)
            S += h / 6 * (a[0] + 2 * (b[0] + c[0]) + d[0])
            I += h / 6 * (a[1] + 2 * (b[1] + c[1]) + d[1])
            Q += h / 6 * (a[2] + 2 * (b[2] + c[2]) + d[2])
        finals[0, i], finals[1, i], finals[2, i] = S, I, Q
    return finals


@numba.njit(**OPTIONS)
def arithmetic_alone(count, x):
    """The products and divisions of `count` steps, with no memory and no waiting on one another.

    A step has four stages, each with one division and fourteen multiply-adds: nine in the rates,
    and five in the sums of stages and the error estimate.
    """
    # Any more values would spill from the sixteen registers of AVX2, and slacken the bound.
    u = lanes(x)
    a, b, c, d, e, f, q = u + 1.0, u + 2.0, u + 3.0, u + 4.0, u + 5.0, u + 6.0, u + 7.0
    for _ in range(count * 4 // WIDTH):
        a, b, c, d, e, f = a * u + u, b * u + u, c * u + u, d * u + u, e * u + u, f * u + u
        a, b, c, d, e, f = a * u + u, b * u + u, c * u + u, d * u + u, e * u + u, f * u + u
        a, b, q = a * u + u, b * u + u, u / q
    return bits(a + b + c + d + e + f + q > 0.0)


def main():
    count, few = (2**16, 2**11) if is_quick(__doc__) else (2**20, 2**14)
    with one_core():
        own = partial(SIQS.sweep, count, solver="rk4", step=STEP)
        cube = own()
        points, finals = SIQS.points(cube, few), SIQS.finals(cube, few)
        entries = {"episweep": (own, count), "Numba loop": (partial(one_at_a_time, points), few)}
        try:
            entries["JAX jit"] = (partial(peer_solvers.jax_rk4(SIQS, STEPS), points), few)
        except ImportError as fault:
            print(f"JAX: skipped ({fault})")
        for call, _ in list(entries.values())[1:]:
            assert error(call(), finals) < 1e-10, "the solvers do not take the same steps"
        entries["arithmetic alone"] = (
            partial(arithmetic_alone, count // 4 * STEPS, 0.7),
            count // 4,
        )
        calls, counts = zip(*entries.values(), strict=True)
        costs = np.array(best_times(calls)) / counts
    print(f"\nsiqs, {STEPS} steps of RK4, on {CPU} with {REGISTER} floats to a register")
    print(f"  {'':<18}{'µs a point':>12}{'ns a step':>11}{'/episweep':>11}")
    for name, cost in zip(entries, costs, strict=True):
        print(f"  {name:<18}{cost * 1e6:>12.2f}{cost / STEPS * 1e9:>11.2f}{cost / costs[0]:>11.2f}")


if __name__ == "__main__":
    main()
