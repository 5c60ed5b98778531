"""The Cramér-Rao bound for independent Gaussian snapshots."""

from dataclasses import dataclass

import torch
from torch import Tensor

from fdisac_torch.model import checks, lu
from fdisac_torch.model.arrays import Array, check_array
from fdisac_torch.model.building import build_model
from fdisac_torch.model.checks import ArrayLike
from fdisac_torch.model.covariance import SignatureModel, pairwise_traces, plus_identity
from fdisac_torch.model.distributions import Distribution
from fdisac_torch.model.parameters import MIN_SPREAD
from fdisac_torch.model.targets import extents


@dataclass(frozen=True)
class Bound:
    """The square root of the Cramér-Rao bound. Each field is [..., K]. For a point, the spread's bound is infinite.

    Attributes:
        angle_deg: the least standard deviation of the angle.
        spread_deg: that of the spread.
        power: that of the power, in the unit of q².
        elevation_deg: that of the elevation, or None if the array does not measure it.
        elevation_spread_deg: that of the spread in elevation, or None.

    Example:
        >>> import fdisac_torch as fd
        >>> bound = fd.cramer_rao_bound(fd.ULA(16), [20.0], [0.0], [50.0], num_snapshots=1000, noise_power=1.0)
        >>> bound.spread_deg.item()
        inf
    """

    angle_deg: Tensor
    spread_deg: Tensor
    power: Tensor
    elevation_deg: Tensor | None = None  # These two are given only if the array measures elevation.
    elevation_spread_deg: Tensor | None = None


def cramer_rao_bound(
    array: Array,
    angle_deg: ArrayLike,
    spread_deg: ArrayLike,
    power: ArrayLike,
    *,
    num_snapshots: int,
    noise_power: float = 1.0,
    tx_covariance: ArrayLike | None = None,
    distribution: str | Distribution = "uniform",
    elevation_deg: ArrayLike = 0.0,
    elevation_spread_deg: ArrayLike = 0.0,
) -> Bound:
    """The bound from the Fisher information `T tr(R⁻¹ ∂R R⁻¹ ∂R)`, with the noise power known.

    It assumes independent snapshots. One OFDM slot sees a single draw of rays, and its errors are far larger.

    Args:
        array: the antennas, N of them.
        angle_deg: [..., K], the targets' angles from broadside.
        spread_deg: [..., K], their spreads.
        power: q² [..., K], such that `R = Σ q² Ψ + noise_power I`.
        num_snapshots: T, the number of snapshots.
        noise_power: per antenna, linear.
        tx_covariance: [N, N] or [..., N, N]. None is the identity.
        distribution: the density of the rays' angles.
        elevation_deg: [..., K], for an array that sees it.
        elevation_spread_deg: likewise.

    Example:
        >>> import fdisac_torch as fd
        >>> bound = fd.cramer_rao_bound(fd.ULA(16), [20.0], [3.0], [50.0], num_snapshots=1000, noise_power=1.0)
        >>> bound.angle_deg.item() < 0.1
        True
    """
    check_array(array)
    size = array.antennas.num_antennas
    device = checks.device_of(angle_deg, spread_deg, power, tx_covariance)
    snapshots = checks.whole_number(num_snapshots, "num_snapshots", 1)
    centre, spread = extents(angle_deg, spread_deg, elevation_deg, elevation_spread_deg, device)
    if array.axes == 1 and (centre[..., 1].any() or spread[..., 1].any()):
        raise ValueError("array measures no elevation; give the cone angle as angle_deg")
    noise = checks.power_tensor(noise_power, "noise_power", device)
    power = checks.power_tensor(power, "power", device)
    shape = checks.common_shape(angle_deg=centre.shape[:-1], power=power.shape) or (1,)
    if tx_covariance is not None:
        tx_covariance = checks.covariance_matrices(tx_covariance, "tx_covariance", size, device)
        shape = checks.common_shape(angle_deg=shape, tx_covariance=(*tx_covariance.shape[:-2], 1))
        tx_covariance = tx_covariance.expand(*shape[:-1], size, size)
    centre, spread = (each.expand(*shape, 2).reshape(-1, shape[-1], 2).mT[:, : array.axes] for each in (centre, spread))
    power = power.expand(shape).reshape(-1, shape[-1])

    model = build_model(array, tx_covariance, distribution, device)
    stds = bound_stds(model, centre, spread, power / noise)
    # Targets that coincide have no finite bound.
    log_power_std, centre_std, variance_std = (
        (each / snapshots**0.5).nan_to_num(torch.inf, torch.inf) for each in stds
    )
    angles, spreads = (
        [each.rad2deg().reshape(shape) for each in std.unbind(1)] for std in (centre_std, variance_std / (2 * spread))
    )
    return Bound(angles[0], spreads[0], (log_power_std * power).reshape(shape), *angles[1:], *spreads[1:])


def bound_stds(model: SignatureModel, centre: Tensor, spread: Tensor, power: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """The root CRB of one snapshot for log q² [B, K], θ and σ² [B, A, K]. `power` [B, K] is q² over the noise."""
    weights = model.ray_weights_and_slopes(centre, spread.clamp(min=MIN_SPREAD) ** 2)
    slopes = model.matrices(weights * power[:, None, :, None])
    covariance = plus_identity(slopes[:, 0].sum(1), power.new_ones(1))
    fisher = pairwise_traces(lu.solve(covariance[:, None], slopes.flatten(1, 2)))
    stds = lu.inverse(fisher).diagonal(dim1=-2, dim2=-1).sqrt()
    return model.layout.split(torch.nn.functional.pad(stds, (0, 1)))[:3]
