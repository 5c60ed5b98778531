"""The targets within echoes: the covariance estimator on the virtual array, then range and Doppler for each."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import torch
from torch import Tensor

from fdisac_torch.estimation import Effort, Estimator, Observation, by_axis, load_weights, observe
from fdisac_torch.model import SignatureModel, plus_identity, trace, trace_of_product
from fdisac_torch.slots.algebra import squared_norm
from fdisac_torch.slots.dopplers import doppler_spectrum, wrapped
from fdisac_torch.slots.echoes import Echo
from fdisac_torch.slots.request import Request
from fdisac_torch.slots.resource_grid import ResourceGrid
from fdisac_torch.slots.virtual_array import VirtualSlot

# Looks down to about this share of the strongest count alike. Weaker ones would bring mostly their noise.
WEAK_LOOK = 0.2
# Multipath and chain errors put about this share of an echo at other angles. The fit must not take it for an edge.
SCATTERED_SHARE = 1e-2
# However many looks there are, a hundred rays fix a cluster's edges only to about this share of its spread.
RAY_SAMPLING = 0.025


@dataclass(frozen=True)
class Part:
    """One fitted cluster of rays: a whole object, or a piece of one. Angles are [A], in degrees."""

    echo: Echo
    centre: Tensor
    spread: Tensor
    centre_std: Tensor
    spread_std: Tensor
    power: float  # q², in the frame's own unit
    energy: float  # over the noise
    delay: float  # in bins
    delay_spread: float
    doppler: float  # in cycles a round
    signature: Tensor  # [M, M], on the virtual array


@dataclass(frozen=True)
class EchoFit:
    """The targets of one echo, and how their fit went."""

    echo: Echo
    parts: list[Part]
    misfit: float
    converged: bool
    iterations: int


def fit_echoes(slot: VirtualSlot, echoes: list[Echo], request: Request, count: int | None = None) -> list[EchoFit]:
    """Fit `count` targets to each echo, or as many as it shows for None. They share the array, and so one batch."""
    if not echoes:
        return []
    model = slot.array.model(request.distribution)
    covariance, snapshots, shares = (torch.stack(each) for each in zip(*map(_covariance, echoes), strict=True))
    observation = observe_echoes(model, covariance, snapshots, request.sector)
    floor = observation.noise * observation.scale
    trained = load_weights(request.weights, floor.device) if request.coarse == "nn" else None
    effort = Effort(resolve=not request.merge_m, faintest=SCATTERED_SHARE)
    estimator, fits = Estimator(trained, effort=effort), {}
    for items, found in estimator.run(observation, count):
        centre, spread, centre_std, spread_std = by_axis(found, model.layout.axes)
        signatures = model.signatures(centre.deg2rad(), spread.deg2rad()) * found.power[..., None, None]
        doubt = found.misfit.clamp(min=1).sqrt()[:, None, None]
        centre_std, spread_std = (std.hypot(RAY_SAMPLING * spread) * doubt for std in (centre_std, spread_std))
        for row, item in enumerate(items.tolist()):
            echo, share = echoes[item], float(shares[item])
            parts = [
                Part(
                    echo,
                    centre[row, :, index],
                    spread[row, :, index],
                    centre_std[row, :, index],
                    spread_std[row, :, index],
                    float(found.power[row, index]) / (share * echo.gain),
                    float(trace(signatures[row, index])) / share,
                    *place,
                )
                for index, place in enumerate(_places(echo, signatures[row], floor[item], slot.grid))
            ]
            fits[item] = EchoFit(
                echo, parts, float(found.misfit[row]), bool(found.converged[row]), int(found.iterations[row])
            )
    return [fits[item] for item in range(len(echoes))]


def observe_echoes(
    model: SignatureModel, covariance: Tensor, looks: Tensor, sector: tuple[float, float]
) -> Observation:
    """Whitened covariances [B, M, M] of a few `looks` [B]. Whitening has fixed the noise, which they could not show."""
    floor = 1 + SCATTERED_SHARE * trace(covariance) / covariance.shape[-1]
    observation = observe(model, plus_identity(covariance, floor - 1), looks, None, sector)
    return replace(observation, noise=floor / observation.scale, given_noise=floor / observation.scale)


def _covariance(echo: Echo) -> tuple[Tensor, Tensor, Tensor]:
    """The weighted covariance of an echo's independent looks, their number, and the share of its energy in it."""
    by_delay = echo.by_delay()
    looks, shares = echo.basis.independent_looks(echo.looks, echo.basis.extent(by_delay, by_delay.shape[1]))
    energies = (squared_norm(echo.looks.flatten(1)) - echo.looks[0].numel()).clamp(min=1)
    looks, shares = looks.flatten(0, 1), (energies[:, None] / energies.sum() * shares).flatten()
    weights = shares / (shares + WEAK_LOOK * shares.max()).square()
    weights = weights / weights.sum()
    held = weights * shares
    return (looks.T * weights) @ looks.conj(), held.sum().square() / held.square().sum(), held.sum()


def _places(
    echo: Echo, signatures: Tensor, floor: Tensor, grid: ResourceGrid
) -> Iterator[tuple[float, float, float, Tensor]]:
    """Each target's delay, delay spread, Doppler and signature, given those [K, M, M]."""
    total = plus_identity(signatures.sum(0), floor)
    inverse = torch.linalg.inv(total)
    # The target's own Wiener filter passes it, and little of the noise or of its neighbours.
    for signature, values, vectors in zip(signatures, *torch.linalg.eigh(inverse @ signatures @ inverse), strict=True):
        held = ((signature @ vectors) * vectors.conj()).sum(0).real
        kept = values * held >= 1e-3 * (values * held).max()
        passed = (vectors[:, kept] * values[kept].clamp(min=0).sqrt()).conj()
        others = len(echo.looks) * float(
            trace_of_product(passed.conj() @ passed.T, plus_identity(total - signature, 1 - floor))
        )
        delays = echo.basis.delays[echo.basis.extent(echo.by_delay(passed), others)]
        doppler = echo.doppler
        if len(signatures) > 1:
            own = echo.by_round @ (signature @ inverse).T
            frequencies, spectrum = doppler_spectrum(own.transpose(0, 1).flatten(1), grid)
            near = wrapped(frequencies - doppler).abs() * len(grid.round_gain) < len(echo.looks)
            doppler = float(frequencies[(spectrum * near).argmax()])
        yield float(delays[0] + delays[-1]) / 2, float(delays[-1] - delays[0]) / 2, doppler, signature
