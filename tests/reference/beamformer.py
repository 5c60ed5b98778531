"""The paper's cone program over the whole N × N precoder."""

import cvxpy as cp
import numpy as np
from scipy.optimize import brentq

from tests.reference.signature import by_integration


def radar_modes(size, angles, spreads, users):
    """Λ of unit sum, and Q with the users' columns first, each in phase at its user."""
    radar = sum(by_integration(size, angle, spread) for angle, spread in zip(angles, spreads, strict=True))
    values, vectors = np.linalg.eigh(radar)
    values, vectors = values[::-1].clip(min=0), vectors[:, ::-1].copy()
    values = values / values.sum()
    price = brentq(lambda price: np.square(values / (values + price)).sum() - 1, 1e-12, 1)
    overheard = np.abs(users @ vectors) / np.linalg.norm(users, axis=1)[:, None] * values / (values + price)
    pairings = (each for each in np.ndindex(*[size] * len(users)) if len(set(each)) == len(users))
    carriers = max(pairings, key=lambda each: overheard[range(len(users)), each].sum())
    order = [*carriers, *(column for column in range(size) if column not in carriers)]
    values, vectors = values[order], vectors[:, order]
    for column in range(size):
        heard = users[column] @ vectors[:, column] if column < len(users) else vectors[0, column]
        vectors[:, column] *= np.exp(-1j * np.angle(heard))
    return values, vectors


def objective(values, vectors, precoder, power):
    """g(V), for a power of 1."""
    error = np.eye(len(values)) - vectors.conj().T @ precoder / np.sqrt(power)
    return np.linalg.norm(np.sqrt(values)[:, None] * error) ** 2


def design(values, vectors, users, rate, noise, power, si, si_limit):
    """The precoder in √W. The variable is V / √P and each cone is in units of its limit, or the solver errs."""
    size = len(values)
    v = cp.Variable((size, size), complex=True)
    constraints = [cp.norm(v, "fro") <= 1, cp.norm(si * np.sqrt(power / si_limit) @ v, 2, axis=1) <= 1]
    for index, channel in enumerate(users * np.sqrt(power / noise)):
        heard = channel @ v
        others = cp.hstack([cp.multiply(heard, 1 - np.eye(size)[index]), np.ones(1)])
        constraints.append(cp.norm(others) <= cp.real(heard[index]) / np.sqrt(2**rate - 1))
    error = np.diag(np.sqrt(values)) @ (np.eye(size) - vectors.conj().T @ v)
    cp.Problem(cp.Minimize(cp.sum_squares(error)), constraints).solve(solver=cp.CLARABEL)
    return np.sqrt(power) * v.value
