"""The request, scaled so that noise, power and the SI limit are all 1."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq


@dataclass(frozen=True)
class ScaledLink:
    """The constraints on `W = Qᴴ V / √P`, whose norm is at most 1."""

    users: np.ndarray  # [U, N]: h Q √P / σ_u
    sinr: np.ndarray  # [U]: 2^rate - 1
    si: np.ndarray  # [chains, N]: H_SI Q √(P / λ_SI)


def power_price(eigenvalues: np.ndarray) -> float:
    """The μ at which the sensing-only optimum `diag(λ / (λ + μ))` has unit norm."""

    def excess(log_price: float) -> float:
        return float(np.square(eigenvalues / (eigenvalues + np.exp(log_price))).sum() - 1)

    lowest = np.log(1e-12 * eigenvalues.max())
    return float(np.exp(brentq(excess, lowest, np.log(eigenvalues.sum())) if excess(lowest) > 0 else lowest))
