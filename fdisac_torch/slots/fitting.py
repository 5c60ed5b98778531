"""The targets within one echo: the covariance estimator on the virtual array, then range and Doppler for each."""

from dataclasses import dataclass, replace

import torch
from torch import Tensor

from fdisac_torch.estimation import Estimate, Estimator, Observation, observe
from fdisac_torch.model import SignatureModel, plus_identity, trace, trace_of_product
from fdisac_torch.slots.echoes import Echo, doppler_spectrum
from fdisac_torch.slots.virtual_array import VirtualSlot

# Looks down to about this share of the strongest count alike. Weaker ones would bring mostly their noise.
WEAK_LOOK = 0.2
# However many looks there are, a hundred rays fix a cluster's edges only to about this share of its spread.
RAY_SAMPLING = 0.025


@dataclass(frozen=True)
class EchoFit:
    """The targets of one echo. `found` is a batch of one, and the rest are [K]."""

    found: Estimate
    energy: Tensor
    delay: Tensor  # in bins
    delay_spread: Tensor
    doppler: Tensor  # in cycles a symbol


def observe_echo(model: SignatureModel, echo: Echo, sector: tuple[float, float]) -> tuple[Observation, Tensor]:
    """The weighted covariance of an echo's independent looks, and the share of the echo's energy that it holds."""
    extent = echo.basis.extent(echo.looks, echo.looks.shape[1])
    looks, shares = echo.basis.independent_looks(echo.looks, extent)
    weights = shares / (shares + WEAK_LOOK * shares.max()).square()
    weights = weights / weights.sum()
    held = weights * shares
    covariance = (looks.T * weights) @ looks.conj()
    observation = observe(model, covariance[None], (held.sum().square() / held.square().sum())[None], None, sector)
    # Whitening has fixed the noise, which so few looks could not show.
    return replace(observation, noise=1 / observation.scale, given_noise=1 / observation.scale), held.sum()


def fit_echo(
    slot: VirtualSlot, echo: Echo, distribution: str, sector: tuple[float, float], count: int | None
) -> EchoFit:
    """Fit `count` targets to an echo, or as many as it shows for None."""
    observation, share = observe_echo(
        SignatureModel.build(slot.array, None, distribution, slot.used.device), echo, sector
    )
    [(_, found)] = Estimator().run(observation, count)
    signatures = observation.model.signatures(found.angle_deg.deg2rad()[:, None], found.spread_deg.deg2rad()[:, None])[
        0
    ]
    parts = signatures * found.power[0, :, None, None]
    total = plus_identity(parts.sum(0), found.power.new_ones(()))
    inverse = torch.linalg.inv(total)
    energy = trace(parts) / share

    places = []
    for part in parts:
        # The target's own Wiener filter passes it, and little of the noise or of its neighbours.
        values, vectors = torch.linalg.eigh(inverse @ part @ inverse)
        passed = (vectors * values.clamp(min=0).sqrt()).conj()
        others = float(trace_of_product(passed.conj() @ passed.T, total - part))
        delays = echo.basis.delays[echo.basis.extent(echo.looks @ passed, others)]
        doppler = echo.doppler
        if len(parts) > 1:
            series = (echo.by_symbol @ passed).transpose(0, 1).flatten(1)
            frequencies, spectrum = doppler_spectrum(series, slot)
            doppler = float(frequencies[spectrum.argmax()])
        places.append((float(delays[0] + delays[-1]) / 2, float(delays[-1] - delays[0]) / 2, doppler))
    power = found.power / (share * echo.gain) * slot.power_unit
    angle_std, spread_std = (
        std.hypot(RAY_SAMPLING * found.spread_deg) for std in (found.angle_std_deg, found.spread_std_deg)
    )
    found = replace(found, power=power, angle_std_deg=angle_std, spread_std_deg=spread_std)
    return EchoFit(found, energy, *energy.new_tensor(places).reshape(-1, 3).T)
