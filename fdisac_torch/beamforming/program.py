"""The paper's second-order cone program in CVXPY, scaled so that noise, power and the SI limit are all 1.

Solvers return wrong optima on data as tiny as watts at a receiver, without a word.
"""

import threading

import cvxpy as cp
import numpy as np

from fdisac_torch.beamforming.link import ScaledLink, power_price

# Columns are left out only while, together, they could lower the objective by less than this share of it.
NEGLIGIBLE_GAIN = 1e-7
# CVXPY numbers its variables, and tracks its rules, in globals.
ONE_AT_A_TIME = threading.RLock()
SOLVED = (cp.OPTIMAL, cp.OPTIMAL_INACCURATE)


class Columns:
    """The first `count` columns of W as a real variable, real parts above imaginary ones, and the cones on it."""

    def __init__(self, size: int, count: int) -> None:
        self.size, self.variable = size, cp.Variable((2 * size, count))

    @property
    def value(self) -> np.ndarray:
        """The solution, padded with zero columns to [N, N]."""
        parts = np.asarray(self.variable.value)
        return np.pad(parts[: self.size] + 1j * parts[self.size :], ((0, 0), (0, self.size - parts.shape[1])))

    def _times(self, rows: np.ndarray) -> cp.Expression:
        """`rows @ W` [rows, 2 count], real parts beside imaginary ones."""
        real, imaginary = np.hstack([rows.real, -rows.imag]), np.hstack([rows.imag, rows.real])
        return cp.hstack([real @ self.variable, imaginary @ self.variable])

    def power_cone(self, amplitude: cp.Expression | float) -> cp.Constraint:
        """`‖W‖_F ≤ amplitude`."""
        return cp.SOC(amplitude, cp.vec(self.variable, "F"))

    def si_cones(self, si: np.ndarray, amplitude: cp.Expression | float) -> list[cp.Constraint]:
        """`‖H_SI W‖_{2,∞} ≤ amplitude`. A chain that the power limit already protects needs no cone."""
        exposed = si[np.linalg.norm(si, axis=1) > 1]
        return [cp.SOC(amplitude * np.ones(len(exposed)), self._times(exposed), axis=1)] if len(exposed) else []

    def rate_cones(
        self, users: np.ndarray, sinr: np.ndarray, noise: cp.Expression | float = 1.0
    ) -> list[cp.Constraint]:
        """`Re(h_u w_u) / √SINR_u ≥ ‖(h_u w_others, noise)‖` for each user that asks for a rate."""
        served = np.flatnonzero(sinr > 0)
        if not len(served):
            return []
        heard, own = self._times(users[served]), np.eye(self.variable.shape[1])[served]
        wanted = cp.sum(cp.multiply(heard, np.hstack([own / np.sqrt(sinr[served, None]), 0 * own])), axis=1)
        others = cp.multiply(heard, np.tile(1 - own, 2))
        return [cp.SOC(wanted, cp.hstack([others, noise * np.ones((len(served), 1))]), axis=1)]


def solve(problem: cp.Problem) -> str:
    """Run Clarabel and return its status.

    `problem.solve` warns of an inaccurate answer, and silencing that would change every thread's filters. Callers
    recheck the answer anyway, so its steps are taken here one by one.
    """
    try:
        data, chain, inverse = problem.get_problem_data(cp.CLARABEL, solver_opts={})
        solution = chain.invert(chain.solve_via_data(problem, data), inverse)
    except cp.SolverError:
        return cp.SOLVER_ERROR
    if solution.status in SOLVED:
        problem.unpack(solution)
    return str(solution.status)


def columns_needed(eigenvalues: np.ndarray, price: float, objective: float) -> int:
    """By duality, a column without a user lowers the objective by at most `λ² / (λ + μ)` when power costs μ."""
    gains = np.cumsum((eigenvalues**2 / (eigenvalues + price + 1e-300))[::-1])
    return int((gains > NEGLIGIBLE_GAIN * objective + 1e-12).sum())


def closest_to_ideal(eigenvalues: np.ndarray, link: ScaledLink) -> tuple[np.ndarray | None, str]:
    """Minimise `‖Λ^½ (I - W)‖²` for `eigenvalues` [N] that sum to 1. Returns W [N, N] and the status.

    Past the users' columns the eigenvalues fall, so the columns that are left out are the last.
    """
    size, price = len(eigenvalues), power_price(eigenvalues)
    least = float((eigenvalues * (price / (eigenvalues + price)) ** 2).sum())
    count = max(1, len(link.users), columns_needed(eigenvalues, price / 4, least))
    while True:
        columns = Columns(size, count)
        error = cp.multiply(np.tile(np.sqrt(eigenvalues), 2)[:, None], columns.variable - np.eye(2 * size, count))
        power = columns.power_cone(1.0)
        cones = [power, *columns.rate_cones(link.users, link.sinr), *columns.si_cones(link.si, 1.0)]
        problem = cp.Problem(cp.Minimize(cp.sum_squares(error)), cones)
        status = solve(problem)
        if status not in SOLVED:
            return None, status
        price = max(0.0, float(np.ravel(power.dual_value[0])[0]) / 2)
        needed = columns_needed(eigenvalues, price, problem.value + eigenvalues[count:].sum())
        if needed <= count:
            return columns.value, status
        count = needed
