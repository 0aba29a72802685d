"""The leading eigenvalue of each matrix in a batch, which has the points first."""

import numpy as np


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
