"""Linear stability, and leading eigenvalues, for a batch of matrices with the points first."""

import numpy as np

from episweep.dynamics.margins import NEUTRAL


def eigenvalues(matrices: np.ndarray) -> np.ndarray:
    """A row for each matrix; NaN where it has no value."""
    finite = np.isfinite(matrices).all(axis=(1, 2))
    roots = np.full(matrices.shape[:2], np.nan, complex)
    roots[finite] = np.linalg.eigvals(matrices[finite])
    return roots


def leading_rates(jacobians: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The largest real part of any eigenvalue, and of any complex one (-1 if there is none).

    Both are shares of the fastest rate, and NaN where the matrix has no value.
    """
    roots = eigenvalues(jacobians)
    fastest = np.abs(roots).max(axis=1, initial=0.0, keepdims=True)
    real = roots.real / np.where(fastest > 0, fastest, 1.0)
    ringing = np.where(roots.imag != 0, real, -1.0)
    return real.max(axis=1, initial=-1.0), ringing.max(axis=1, initial=-1.0)


def is_stable(jacobians: np.ndarray) -> np.ndarray:
    """Where every small change decays. A neutral state is neither stable nor unstable."""
    return leading_rates(jacobians)[0] < -NEUTRAL


def is_unstable(jacobians: np.ndarray) -> np.ndarray:
    """Where some small change grows."""
    # By Gershgorin's theorem none does if no column gains more than it loses, as is usual for the
    # flows between compartments. That spares most points their eigenvalues.
    sizes, diagonal = np.abs(jacobians).sum(axis=1), np.einsum("kii->ki", jacobians)
    unstable = np.asarray((sizes + 2 * np.minimum(diagonal, 0) > NEUTRAL * sizes).any(axis=1))
    unstable[unstable] = leading_rates(jacobians[unstable])[0] > NEUTRAL
    return unstable


def is_singular(jacobians: np.ndarray) -> np.ndarray:
    """Where some small change neither grows nor decays, as along a line of equilibria."""
    finite = np.isfinite(jacobians).all(axis=(1, 2))
    rows = jacobians[finite]
    largest = np.abs(rows).max(axis=2, keepdims=True, initial=0.0)
    sizes = np.linalg.svd(rows / np.where(largest > 0, largest, 1.0), compute_uv=False)
    singular = np.zeros(len(jacobians), bool)
    singular[finite] = (sizes < NEUTRAL).any(axis=1)
    return singular


def spectral_radius(matrices: np.ndarray) -> np.ndarray:
    """The largest modulus among the eigenvalues of each matrix; NaN where it has no value."""
    finite = np.isfinite(matrices).all(axis=(1, 2))
    if matrices.shape[1] == 1:
        return np.where(finite, np.abs(matrices[:, 0, 0]), np.nan)
    radii = np.full(len(matrices), np.nan)
    if matrices.shape[1] == 2:  # LAPACK takes microseconds for each
        with np.errstate(all="ignore"):
            (a, b), (c, d) = matrices.transpose(1, 2, 0)
            radii = (np.abs(a + d) + np.sqrt((a - d) ** 2 + 4 * b * c)) / 2
        radii[~finite] = np.nan
        finite &= ~((radii > 1e-100) & (radii < 1e100))
    radii[finite] = np.abs(np.linalg.eigvals(matrices[finite])).max(axis=1, initial=0.0)
    return radii


def spectral_abscissa(matrices: np.ndarray) -> np.ndarray:
    """The largest real part among the eigenvalues of each matrix."""
    if matrices.shape[1] == 1:
        return matrices[:, 0, 0]
    finite = np.isfinite(matrices).all(axis=(1, 2))
    rate = np.where(np.isposinf(matrices).any(axis=(1, 2)), np.inf, np.nan)
    rate[finite] = np.linalg.eigvals(matrices[finite]).real.max(axis=1, initial=-np.inf)
    return rate
