"""The paper's ideal beam: the targets' eigenvectors, and the user that each one carries."""

import math

import numpy as np
import torch
from scipy.optimize import linear_sum_assignment
from torch import Tensor

from fdisac_torch.beamforming.link import power_price
from fdisac_torch.model import Array, ArrayLike, Distribution, checks, target_covariance


def radar_modes(radar: Tensor, users: Tensor) -> tuple[Tensor, Tensor]:
    """The paper's `Λ_Rad` [N], summing to 1, and `Q_Rad` [N, N], for `radar = Σ E[a aᴴ]` and `users` [U, N].

    Column u carries user u, and the other columns follow by falling eigenvalue. The paper gives user u the u-th
    eigenvector, so its beam depends on the order of the users. A user hears every sensing column but its own as
    interference, which then has to be nulled. So here the users are assigned to the eigenvectors of which they hear
    most under the ideal beam, by the Hungarian method.

    The objective also depends on each eigenvector's phase. Column u is turned so that user u receives it with phase
    zero, as its rate constraint asks. The others get a real first entry.
    """
    eigenvalues, basis = (each.flip(-1) for each in torch.linalg.eigh(radar))
    eigenvalues = eigenvalues.clamp(min=0) / eigenvalues.sum()
    directions = torch.nn.functional.normalize(users, dim=1, eps=1e-300)
    overheard = (directions @ basis).abs() * _ideal_amplitudes(eigenvalues)
    _, carriers = linear_sum_assignment(overheard.numpy(force=True), maximize=True)
    order = torch.from_numpy(np.r_[carriers, np.setdiff1d(np.arange(len(radar)), carriers)]).to(radar.device)
    basis = basis[:, order]
    heard = torch.cat([(users @ basis).diagonal(), basis[0, len(users) :]])
    return eigenvalues[order], basis * torch.exp(-1j * heard.angle())


def _ideal_amplitudes(eigenvalues: Tensor) -> Tensor:
    """`λ / (λ + μ)` [N], with μ set by a power of 1."""
    return eigenvalues / (eigenvalues + power_price(eigenvalues.numpy(force=True)))


def ideal_precoder(
    array: Array,
    angle_deg: ArrayLike,
    spread_deg: ArrayLike,
    tx_power_w: float,
    distribution: str | Distribution = "uniform",
) -> Tensor:
    """The optimum without users or SI, `√P Q diag(λ / (λ + μ))` [N, N], with μ set by the power limit."""
    angles = torch.atleast_1d(checks.real_tensor(angle_deg, "angle_deg"))
    radar = target_covariance(array.antennas, angles, spread_deg, None, distribution).sum(0)
    eigenvalues, basis = radar_modes(radar, radar[:0])
    return math.sqrt(tx_power_w) * basis * _ideal_amplitudes(eigenvalues)
