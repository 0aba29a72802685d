"""Each peer, set up for speed: given a workload and a tolerance, a function from points to finals.

Compiling happens here or in a first call, and is never timed.
"""

import numpy as np


def heyoka(work, tolerance, lanes=32, compact=False):
    """Taylor series in batch mode, reusing one integrator."""
    import heyoka as hy

    y = [hy.expression(name) for name in work.start]
    p = [hy.par[i] for i in range(len(work.vary))]
    start = np.array(list(work.start.values()))[:, None]
    system = list(zip(y, work.rates(hy.time, y, p, hy), strict=True))
    options = {"tol": tolerance, "fast_math": True, "compact_mode": compact}
    solver = hy.taylor_adaptive_batch(system, start.repeat(lanes, 1), **options)
    state, parameters = solver.state, solver.pars

    def solve(points):
        finals = np.empty((len(y), points.shape[1]))
        for first in range(0, points.shape[1], lanes):
            solver.set_time(0.0)
            state[:], parameters[:] = start, points[:, first : first + lanes]
            solver.propagate_until(work.until)
            finals[:, first : first + lanes] = state
        return finals

    return solve


def heyoka_to_rest(work, tolerance, resting):
    """The same, with a terminal event once the rates are `resting` beside the compartments.

    An event in one lane halts a whole batch, so the points go one at a time.
    """
    import heyoka as hy

    y = [hy.expression(name) for name in work.start]
    rates = work.rates(hy.time, y, [hy.par[i] for i in range(len(work.vary))], hy)
    excess = hy.sum([x * x for x in rates]) - resting**2 * hy.sum([x * x for x in y])
    event = hy.t_event(excess, direction=hy.event_direction.negative)
    system, start = list(zip(y, rates, strict=True)), list(work.start.values())
    solver = hy.taylor_adaptive(system, start, tol=tolerance, fast_math=True, t_events=[event])
    state, parameters = solver.state, solver.pars

    def solve(points):
        finals = np.empty((len(y), points.shape[1]))
        for index, point in enumerate(points.T):
            solver.time, state[:], parameters[:] = 0.0, start, point
            solver.reset_cooldowns()
            solver.propagate_until(work.until)
            finals[:, index] = state
        return finals

    return solve


def _jax():
    import jax

    jax.config.update("jax_enable_x64", True)
    return jax


def _in_batches(solve, size):
    """Batches that fit the cache are faster than one large one."""
    return lambda points: np.hstack(
        [np.asarray(solve(part)) for part in np.split(points, max(1, points.shape[1] // size), 1)]
    )


def diffrax(work, tolerance, method):
    """Under vmap and jit, with the state as a tuple of scalars."""
    jax = _jax()
    import diffrax as dx

    term = dx.ODETerm(lambda t, y, p: tuple(work.rates(t, y, p, jax.numpy)))
    control = dx.PIDController(rtol=tolerance, atol=1e-3 * tolerance)
    start = tuple(map(jax.numpy.float64, work.start.values()))

    def one(p):
        solved = dx.diffeqsolve(
            term,
            getattr(dx, method)(),
            0.0,
            work.until,
            None,
            start,
            p,
            stepsize_controller=control,
            throw=False,
        )
        return jax.numpy.concatenate(solved.ys)

    return _in_batches(jax.jit(jax.vmap(one, 1, 1)), 1024)


def jax_rk4(work, steps):
    """Classical RK4 in a jitted loop, on arrays of points."""
    jax, h = _jax(), work.until / steps

    def solve(p):
        def slope(y, k, share):
            moved = [a + share * h * b for a, b in zip(y, k, strict=True)]
            return work.rates(0.0, moved, p, jax.numpy)

        def step(_, y):
            k1 = work.rates(0.0, y, p, jax.numpy)
            k2 = slope(y, k1, 0.5)
            k3 = slope(y, k2, 0.5)
            stages = zip(y, k1, k2, k3, slope(y, k3, 1.0), strict=True)
            return [x + h / 6 * (a + 2 * (b + c) + d) for x, a, b, c, d in stages]

        start = [jax.numpy.full(p.shape[1], value) for value in work.start.values()]
        return jax.numpy.stack(jax.lax.fori_loop(0, steps, step, start))

    return _in_batches(jax.jit(solve), 1024)


def numbalsoda(work, tolerance):
    """DOP853 with a compiled right-hand side, called from a compiled loop."""
    import numba
    from numbalsoda import dop853, lsoda_sig

    rates, size = numba.njit(work.rates, fastmath=True), len(work.start)

    @numba.cfunc(lsoda_sig, fastmath=True)
    def slopes(t, y, out, p):
        found = rates(t, y, p, None)
        for i in range(size):
            out[i] = found[i]

    address, start = slopes.address, np.array(list(work.start.values()))
    span = np.array([0.0, work.until])

    @numba.njit
    def solve(points):
        finals = np.empty((size, points.shape[1]))
        for i in range(points.shape[1]):
            p = points[:, i].copy()
            finals[:, i] = dop853(address, start.copy(), span, p, tolerance, 1e-3 * tolerance)[0][
                -1
            ]
        return finals

    return solve


def scipy(work, tolerance):
    """odeint in a Python loop."""
    from scipy.integrate import odeint

    start, span = list(work.start.values()), [0.0, work.until]
    options = {"rtol": tolerance, "atol": 1e-3 * tolerance, "tfirst": True, "mxstep": 10**5}
    return lambda points: (
        np.array(
            [odeint(work.rates, start, span, (p.tolist(), np), **options)[-1] for p in points.T]
        ).T
    )
