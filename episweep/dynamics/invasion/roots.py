"""The zeros of many falling functions, in as few evaluations as can be: each is a simulation."""

from collections.abc import Callable

import numpy as np

_SECANT_STEPS = 7


def falling_root(
    function: Callable[[np.ndarray, np.ndarray], np.ndarray], guess: np.ndarray, tolerance: float
) -> np.ndarray:
    """Where `function(x, indices)` is zero, from a guess for each index. NaN where it never is."""
    root, active = np.full(len(guess), np.nan), np.arange(len(guess))
    x, value = guess, function(guess, active)
    step = np.where(value > 0, 0.01, -0.01)
    for _ in range(_SECANT_STEPS):
        x, earlier, stride = x + step, value, step
        value = function(x, active)
        step = value * stride / (earlier - value)
        # The secant's error is about the product of its last two steps.
        falling = (earlier - value) * stride > 0
        done = falling & (np.abs(step) * np.maximum(np.abs(stride), np.abs(step)) < tolerance)
        root[active[done]] = (x + step)[done]
        going = falling & ~done
        active, x, value, step = active[going], x[going], value[going], step[going].clip(-1, 1)
        if not len(active):
            break
    if len(left := np.flatnonzero(np.isnan(root))):
        root[left] = _bracketed(function, guess[left], left, tolerance)
    return root


def _bracketed(
    function: Callable[[np.ndarray, np.ndarray], np.ndarray],
    guess: np.ndarray,
    indices: np.ndarray,
    tolerance: float,
) -> np.ndarray:
    from scipy.optimize import elementwise

    def shaped(x: np.ndarray, chosen: np.ndarray) -> np.ndarray:
        return function(x.ravel(), chosen.ravel().astype(int)).reshape(np.shape(x))

    args = (indices,)
    bracket = elementwise.bracket_root(shaped, guess - 0.02, guess + 0.02, args=args, maxiter=11)
    tolerances = {"xatol": tolerance, "xrtol": 0.0, "fatol": 0.1 * tolerance}
    root = elementwise.find_root(shaped, bracket.bracket, args=args, tolerances=tolerances)
    return np.where(root.success, root.x, np.nan)
