"""`design_beamformer`: checks the request, scales it, solves it and rechecks the answer."""

import math

import numpy as np
import torch
from torch import Tensor

from fdisac_torch.beamforming.interior import solve_by_structure
from fdisac_torch.beamforming.link import ScaledLink, power_price
from fdisac_torch.beamforming.metrics import si_power, user_rates
from fdisac_torch.beamforming.results import Beam, SolverError
from fdisac_torch.model import Array, ArrayLike, Distribution, check_array, checks, target_covariance

# The share by which the solver's answer may miss a limit.
CONSTRAINT_TOLERANCE = 1e-5
SI_RISK = 0.05  # that any chain exceeds its limit under `si_error`. Halving it costs about half a decibel
MAX_RATE = 60.0  # in bit/s/Hz: an SINR of 180 dB, past which the number is surely in another unit


@torch.no_grad()
def design_beamformer(
    array: Array,
    angle_deg: ArrayLike,
    spread_deg: ArrayLike,
    *,
    user_channels: ArrayLike | None = None,
    min_rate: ArrayLike = 0.0,
    user_noise_w: ArrayLike = 1e-12,
    tx_power_w: float = 1.0,
    si_channel: ArrayLike | None = None,
    si_limit_w: ArrayLike = 1e-9,
    distribution: str | Distribution = "uniform",
    tx_array: Array | None = None,
    reciprocal: bool = False,
    elevation_deg: ArrayLike = 0.0,
    elevation_spread_deg: ArrayLike = 0.0,
    target_weight: ArrayLike = 1.0,
    si_error: float = 0.0,
    solver: str = "structured",
) -> Beam:
    """The precoder that lights the targets best while users keep their rates and no receive chain saturates.

    It minimises the paper's `‖Λ^½ (√P I - Qᴴ V)‖²`, where `Q Λ Qᴴ` is the sum of the targets' `E[a aᴴ]`.

    Args:
        array: the antennas, N of them, which also send unless `tx_array` is given.
        angle_deg: [K] or a number, the targets' mean angles.
        spread_deg: [K] or a number.
        user_channels: [U, N] with U ≤ N; user u receives `user_channels[u] @ x`. None is no users.
        min_rate: in bit/s/Hz, a number or [U].
        user_noise_w: a number or [U].
        tx_power_w: the limit on `‖V‖²_F`.
        si_channel: [chains, N], from the transmit antennas to the receive chains, after the analog canceller.
        si_limit_w: the limit on the self-interference at each chain, a number or [chains].
        distribution: of the rays' angles.
        tx_array: the N transmit antennas, if they are not `array`.
        reciprocal: a ray's channel is `a aᵀ`, as on a real rig, and not the paper's `a aᴴ`.
        elevation_deg, elevation_spread_deg: [K] or a number.
        target_weight: [K] or a number, by which each target counts in that sum.
        si_error: the RMS error of each entry of `si_channel`. The true SI then keeps its limit on every chain with a
            probability of at least 95%, for which part of the power may be left unused.
        solver: "structured" is fast, and hands what it cannot settle to "cvxpy", which is the paper's program.

    Returns:
        A `Beam`, on the device of the inputs. The solver itself runs on the CPU.

    Raises:
        InfeasibleError: no precoder meets the request. It names the obstacle, and a rate that can be had.
        SolverError: the solver failed, whether or not the request can be met.

    Example:
        >>> import fdisac_torch as fd
        >>> users = 1e-4 * fd.ULA(8).steering([-40.0]).conj()
        >>> beam = fd.design_beamformer(fd.ULA(8), 20.0, 5.0, user_channels=users, min_rate=4.0)
        >>> round(beam.rates.item(), 3)
        4.0
    """
    check_array(array)
    sender = array if tx_array is None else tx_array
    check_array(sender, "tx_array")
    checks.one_of(solver, "solver", ("structured", "cvxpy"))
    size, device = sender.num_antennas, checks.device_of(angle_deg, spread_deg, user_channels, si_channel)
    users = _user_channels(user_channels, size, device)
    rate = _one_each(checks.real_tensor(min_rate, "min_rate", device), "min_rate", len(users), "user")
    if ((rate < 0) | (rate > MAX_RATE)).any():
        raise ValueError(f"min_rate must be from 0 to {MAX_RATE:g} bit/s/Hz, got {rate.tolist()}")
    noise = _one_each(checks.power_tensor(user_noise_w, "user_noise_w", device), "user_noise_w", len(users), "user")
    si = (
        users.new_zeros(array.num_antennas, size)
        if si_channel is None
        else checks.complex_tensor(si_channel, "si_channel", device)
    )
    if si.ndim != 2 or si.shape[1] != size or (tx_array is not None and len(si) != array.num_antennas):
        raise ValueError(
            f"si_channel must be [{array.num_antennas}, {size}], one row a chain, got shape {list(si.shape)}"
        )
    limit = _one_each(checks.power_tensor(si_limit_w, "si_limit_w", device), "si_limit_w", len(si), "chain")
    power, limit = _allowing_for(
        checks.finite_number(si_error, "si_error", 0), checks.positive_number(tx_power_w, "tx_power_w"), limit
    )

    heights = {"elevation_deg": elevation_deg, "elevation_spread_deg": elevation_spread_deg}
    radar = _radar_matrix(sender, angle_deg, spread_deg, target_weight, distribution, device, **heights)
    eigenvalues, basis = radar_modes(radar.conj() if reciprocal else radar, users)
    link = ScaledLink(
        users=_numpy(users @ basis * (power / noise[:, None]).sqrt()),
        sinr=_numpy(torch.expm1(rate * math.log(2))),
        si=_numpy(si @ basis * (power / limit[:, None]).sqrt()),
    )

    def rechecked(solution: np.ndarray | None, status: str) -> Beam | None:
        if solution is None:
            return None
        precoder = math.sqrt(power) * basis @ torch.from_numpy(solution).to(device)
        load = max(float(precoder.norm()) ** 2 / power, float((si_power(si, precoder) / limit).max()), 1.0)
        precoder = precoder / math.sqrt(load)  # the limits on power and SI then hold exactly
        beam = Beam(precoder, user_rates(users, precoder, noise), si_power(si, precoder), status)
        holds = load < 1 + 100 * CONSTRAINT_TOLERANCE and (beam.rates >= rate * (1 - CONSTRAINT_TOLERANCE)).all()
        return beam if holds else None

    if solver == "structured" and (beam := rechecked(solve_by_structure(_numpy(eigenvalues), link), "optimal")):
        return beam
    # Importing CVXPY takes a second, which only those who need it should pay.
    from fdisac_torch.beamforming import feasibility, program

    with program.ONE_AT_A_TIME:
        if (load := feasibility.least_load(link)) <= 1 + CONSTRAINT_TOLERANCE:
            solution, status = program.closest_to_ideal(_numpy(eigenvalues), link)
            if beam := rechecked(solution, status):
                return beam
        if load > 1 - 100 * CONSTRAINT_TOLERANCE:
            raise feasibility.explain(link, power)
    raise SolverError(f"the request is feasible, but the solver failed or broke a constraint (status {status})")


def _allowing_for(si_error: float, power: float, limit: Tensor) -> tuple[float, Tensor]:
    """The power, and the limits [chains] on the known SI, under which the true SI keeps `limit`.

    The error's own leak is at worst exponential, and amplitudes add at worst. It may take half of the limit's
    amplitude, past which the power is cut.
    """
    reach = si_error * math.sqrt(math.log(len(limit) / SI_RISK))
    power = min(power, float(limit.min()) / (2 * reach) ** 2) if reach else power
    return power, (limit.sqrt() - reach * math.sqrt(power)).square()


def _radar_matrix(
    array: Array,
    angle_deg: ArrayLike,
    spread_deg: ArrayLike,
    weight: ArrayLike,
    distribution: str | Distribution,
    device: torch.device,
    **heights: ArrayLike,
) -> Tensor:
    """The weighted sum [N, N] of the targets' `E[a aᴴ]`."""
    radar = target_covariance(
        array, checks.real_tensor(angle_deg, "angle_deg", device), spread_deg, None, distribution, **heights
    )
    if radar.ndim > 3 or radar.numel() == 0:
        raise ValueError(f"angle_deg and spread_deg must list one or more targets, got shape {list(radar.shape[:-2])}")
    radar = radar.reshape(-1, *radar.shape[-2:])
    weights = _one_each(checks.power_tensor(weight, "target_weight", device), "target_weight", len(radar), "target")
    return (weights[:, None, None] * radar).sum(0)


def radar_modes(radar: Tensor, users: Tensor) -> tuple[Tensor, Tensor]:
    """The paper's `Λ_Rad` [N], falling and summing to 1, and `Q_Rad` [N, N].

    The objective depends on each eigenvector's phase. Column u is turned so that user u, of `users` [U, N],
    receives it with phase zero, as its rate constraint asks. The others get a real first entry.
    """
    eigenvalues, basis = (each.flip(-1) for each in torch.linalg.eigh(radar))
    heard = torch.cat([(users @ basis).diagonal(), basis[0, len(users) :]])
    return eigenvalues.clamp(min=0) / eigenvalues.sum(), basis * torch.exp(-1j * heard.angle())


def ideal_precoder(
    array: Array,
    angle_deg: ArrayLike,
    spread_deg: ArrayLike,
    tx_power_w: float,
    distribution: str | Distribution = "uniform",
) -> Tensor:
    """The optimum without users or SI, `√P Q diag(λ / (λ + μ))` [N, N], with μ set by the power limit."""
    nobody = _user_channels(None, array.num_antennas, checks.device_of(angle_deg, spread_deg))
    eigenvalues, basis = radar_modes(
        _radar_matrix(array, angle_deg, spread_deg, 1.0, distribution, nobody.device), nobody
    )
    return math.sqrt(tx_power_w) * basis * eigenvalues / (eigenvalues + power_price(_numpy(eigenvalues)))


def _user_channels(value: ArrayLike | None, size: int, device: torch.device) -> Tensor:
    users = checks.complex_tensor([] if value is None else value, "user_channels", device)
    users = users.reshape(0, size) if users.numel() == 0 else torch.atleast_2d(users)
    if users.ndim != 2 or users.shape[1] != size:
        raise ValueError(f"user_channels must be [U, {size}], one row a user, got shape {list(users.shape)}")
    if len(users) > size:
        raise ValueError(f"user_channels has {len(users)} users, but {size} antennas carry at most {size}")
    return users


def _one_each(values: Tensor, name: str, count: int, owner: str) -> Tensor:
    if values.shape not in ((), (1,), (count,)):
        raise ValueError(f"{name} must be one number, or {count} with one a {owner}, got shape {list(values.shape)}")
    return values.expand(count)


def _numpy(values: Tensor) -> np.ndarray:
    return values.numpy(force=True)
