"""The Cramér-Rao bound for independent Gaussian snapshots."""

from dataclasses import dataclass

import torch
from torch import Tensor

from fdisac_torch.model import checks
from fdisac_torch.model.arrays import Array, check_array
from fdisac_torch.model.checks import ArrayLike
from fdisac_torch.model.covariance import SignatureModel, pairwise_traces, plus_identity
from fdisac_torch.model.parameters import MIN_SPREAD


@dataclass(frozen=True)
class Bound:
    """The square root of the CRB, each [..., K]. The spread's is infinite for a point target."""

    angle_deg: Tensor
    spread_deg: Tensor
    power: Tensor


def cramer_rao_bound(
    array: Array,
    angle_deg: ArrayLike,
    spread_deg: ArrayLike,
    power: ArrayLike,
    *,
    num_snapshots: int,
    noise_power: float = 1.0,
    tx_covariance: ArrayLike | None = None,
    distribution: str = "uniform",
) -> Bound:
    """The bound from the Fisher information `T tr(R⁻¹ ∂R R⁻¹ ∂R)`, with the noise power known.

    It assumes independent snapshots. One OFDM slot sees a single draw of rays, and its errors are far larger.

    Args:
        array: the antennas, N of them.
        angle_deg: [..., K].
        spread_deg: [..., K].
        power: q² [..., K], such that `R = Σ q² Ψ + noise_power I`.
        num_snapshots: T.
        noise_power: per antenna, linear.
        tx_covariance: [N, N] or [..., N, N]. None is the identity.
        distribution: the density of the rays' angles.
    """
    check_array(array)
    size, device = array.num_antennas, checks.device_of(angle_deg, spread_deg, power, tx_covariance)
    snapshots = checks.whole_number(num_snapshots, "num_snapshots", 1)
    angle, spread = checks.angles_and_spreads(angle_deg, spread_deg, device)
    noise = checks.power_tensor(noise_power, "noise_power", device)
    power = checks.power_tensor(power, "power", device)
    shape = checks.common_shape(angle_deg=angle.shape, power=power.shape) or (1,)
    if tx_covariance is not None:
        tx_covariance = checks.covariance_matrices(tx_covariance, "tx_covariance", size, device)
        shape = checks.common_shape(angle_deg=shape, tx_covariance=(*tx_covariance.shape[:-2], 1))
        tx_covariance = tx_covariance.expand(*shape[:-1], size, size)
    angle, spread, power = (each.expand(shape).reshape(-1, shape[-1]) for each in (angle, spread, power))

    model = SignatureModel.build(array, tx_covariance, distribution, device)
    weights = model.ray_weights_and_slopes(angle[:, None], spread[:, None].clamp(min=MIN_SPREAD) ** 2)
    slopes = model.matrices(weights * (power / noise)[:, None, :, None])  # in log q², θ and σ²
    covariance = plus_identity(slopes[:, 0].sum(1), angle.new_ones(1))
    fisher = snapshots * pairwise_traces(torch.linalg.solve(covariance[:, None], slopes.flatten(1, 2)))
    variances = torch.linalg.inv_ex(fisher).inverse.diagonal(dim1=-2, dim2=-1)
    stds = variances.sqrt().nan_to_num(torch.inf, torch.inf)  # targets that coincide have no finite bound
    log_power_std, angle_std, variance_std, _ = model.layout.split(torch.nn.functional.pad(stds, (0, 1)))
    return Bound(
        angle_std.rad2deg().reshape(shape),
        (variance_std[:, 0] / (2 * spread)).rad2deg().reshape(shape),
        (log_power_std * power).reshape(shape),
    )
