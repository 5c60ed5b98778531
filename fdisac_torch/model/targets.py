"""`target_covariance`: the signature of a cluster, from a user's degrees."""

import torch
from torch import Tensor

from fdisac_torch.model import checks, manifold
from fdisac_torch.model.arrays import Array, check_array
from fdisac_torch.model.building import model_with_axes
from fdisac_torch.model.checks import ArrayLike
from fdisac_torch.model.distributions import Distribution


def target_covariance(
    array: Array,
    angle_deg: ArrayLike,
    spread_deg: ArrayLike,
    tx_covariance: ArrayLike | None = None,
    distribution: str | Distribution = "uniform",
    *,
    elevation_deg: ArrayLike = 0.0,
    elevation_spread_deg: ArrayLike = 0.0,
) -> Tensor:
    """The signature `Ψ = E[(aᴴ R_x a) a aᴴ]` of a cluster of rays, differentiable in every input.

    Args:
        array: the antennas, N of them.
        angle_deg: [...], the cluster's mean angle from broadside.
        spread_deg: [...], half-width (`uniform`) or standard deviation (`gaussian`, `laplacian`). Zero is a point.
        tx_covariance: R_x, [N, N] or [..., N, N]. None is the identity, also the model of a passive receiver.
        distribution: the density of the rays' angles.
        elevation_deg: [...], its mean elevation, upwards.
        elevation_spread_deg: [...], like `spread_deg`.

    Returns:
        [..., N, N], complex128, in the unit of `tx_covariance`. After `array.through`, it is [..., chains, chains].

    Example:
        >>> import fdisac_torch as fd
        >>> fd.target_covariance(fd.ULA(16), [0.0, 20.0], 3.0).shape
        torch.Size([2, 16, 16])
    """
    check_array(array)
    size = array.antennas.num_antennas
    device = checks.device_of(angle_deg, spread_deg, tx_covariance, elevation_deg)
    centre, spread = extents(angle_deg, spread_deg, elevation_deg, elevation_spread_deg, device)
    shape: tuple[int, ...] = centre.shape[:-1]
    if tx_covariance is not None:
        tx_covariance = checks.covariance_matrices(tx_covariance, "tx_covariance", size, device)
        shape = checks.common_shape(angle_deg=shape, tx_covariance=tx_covariance.shape[:-2])
        if tx_covariance.ndim > 2:
            tx_covariance = tx_covariance.expand(*shape, size, size)
    is_raised = array.axes == 2 or bool(centre[..., 1].any() or spread[..., 1].any())
    model = model_with_axes(2 if is_raised else 1, array, tx_covariance, distribution, device)
    signatures = model.signatures(*(each.expand(*shape, 2).reshape(-1, 2, 1) for each in (centre, spread)))
    return manifold.to_antenna_basis(array, signatures).reshape(*shape, *signatures.shape[-2:])


def extents(
    angle_deg: ArrayLike,
    spread_deg: ArrayLike,
    elevation_deg: ArrayLike,
    elevation_spread_deg: ArrayLike,
    device: torch.device,
) -> tuple[Tensor, Tensor]:
    """Centres and spreads [..., 2] in radians, broadcast against each other."""
    angle, spread = checks.angles_and_spreads(angle_deg, spread_deg, device)
    elevation = checks.real_tensor(elevation_deg, "elevation_deg", device).deg2rad()
    height = checks.real_tensor(elevation_spread_deg, "elevation_spread_deg", device).deg2rad()
    if (height < 0).any():
        raise ValueError(f"elevation_spread_deg must not be negative, got {height.min().rad2deg().item():g}")
    shape = checks.common_shape(angle_deg=angle.shape, elevation_deg=elevation.shape, elevation_spread_deg=height.shape)
    return torch.stack([angle.expand(shape), elevation.expand(shape)], -1), torch.stack(
        [spread.expand(shape), height.expand(shape)], -1
    )
