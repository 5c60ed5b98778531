"""The clusters within echoes: the covariance estimator on the virtual array, then range and Doppler for each."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, fields, replace

import torch
from torch import Tensor

from fdisac_torch.estimation import Batch, CountPrior, Estimate, Estimator, Observation, by_axis, load_weights, observe
from fdisac_torch.model import SignatureModel, plus_identity, trace, trace_of_product
from fdisac_torch.slots.algebra import squared_norm
from fdisac_torch.slots.frame import Frame, VirtualSlot
from fdisac_torch.slots.group import FAINT_PART, Echo
from fdisac_torch.slots.group.delays import STEPS_PER_BIN
from fdisac_torch.slots.measure.ranging import delay_extents

# Looks down to about this share of the strongest count alike. Weaker ones would bring mostly their noise.
WEAK_LOOK = 0.2
# Multipath and chain errors put about this share of an echo at other angles. The fit must not take it for an edge.
SCATTERED_SHARE = 5e-4
# Times the share of an echo's strongest path over two directions, which has a reverse, neighbours and a mirror image.
# Less lets them widen the object, and more hides its fainter side.
MULTIPATH_FLOOR = 6.0
# However many looks there are, a hundred rays fix a cluster's edges only to about this share of its spread.
RAY_SAMPLING = 0.025


@dataclass(frozen=True)
class Clusters(Batch):
    """Fitted clusters of rays: whole objects, or pieces of them. Angles are [K, A] in degrees, and the rest [K]."""

    centre: Tensor
    spread: Tensor
    centre_std: Tensor
    spread_std: Tensor
    power: Tensor  # q², in the frame's own unit
    energy: Tensor  # over the noise
    delay: Tensor  # in bins
    delay_spread: Tensor
    delay_std: Tensor
    doppler: Tensor  # in cycles a round
    doppler_spread: Tensor
    echo: Tensor  # the index of its echo, whose fit the next three describe
    misfit: Tensor
    converged: Tensor
    iterations: Tensor

    def __len__(self) -> int:
        return len(self.energy)

    @classmethod
    def joined(cls, parts: list["Clusters"]) -> "Clusters":
        """All clusters of one or more `parts`."""
        return cls(*(torch.cat([getattr(part, each.name) for part in parts]) for each in fields(cls)))

    @classmethod
    def none(cls, axes: int, device: torch.device) -> "Clusters":
        """Those of an empty frame."""
        empty = torch.zeros(0, axes, dtype=torch.float64, device=device)
        real, whole = empty[:, 0], empty[:, 0].long()
        return cls(*[*[empty] * 4, *[real] * 7, whole, real, whole, whole])


def fit_echoes(frame: Frame, slot: VirtualSlot, echoes: list[Echo], chosen: list[int], count: int | None) -> Clusters:
    """`count` clusters in each `chosen` echo, or for None as many as it shows. They share the array, and one batch."""
    request = frame.request
    covariance, looks, shares = (
        torch.stack(each) for each in zip(*_covariances([echoes[each] for each in chosen]), strict=True)
    )
    multipath = looks.new_tensor([_multipath(echoes[each]) for each in chosen])
    observation = observe_echoes(slot.array.model(request.distribution), covariance, looks, request.sector, multipath)
    model = observation.model
    parts = [Clusters.none(model.layout.axes, looks.device)]
    for items, found in _estimator(frame).run(observation, count):
        if found.power.shape[-1]:
            index = items.new_tensor(chosen)[items]
            known = torch.stack([observation.noise * observation.scale, looks, shares])[:, items]
            if not _has_edges(model):
                found = replace(
                    found, angle_std_deg=found.angle_std_deg * _random_share(covariance[items], model, found)
                )
            parts.append(_clusters(slot, model, [echoes[each] for each in index.tolist()], index, found, known))
    return Clusters.joined(parts)


def fit_pooled(frame: Frame, slot: VirtualSlot, pools: list[list[Echo]]) -> Iterator[tuple[Tensor, tuple[Tensor, ...]]]:
    """Some pools' places, and the centre, spread and both stds [B, A] of the one cluster that all their echoes show."""
    request, pooled = frame.request, []
    for echoes in pools:
        covariance, looks, _ = (torch.stack(each) for each in zip(*_covariances(echoes), strict=True))
        weights = looks / (trace(covariance) + WEAK_LOOK * trace(covariance).max())
        held = weights * trace(covariance)
        mean = (covariance * (weights / weights.sum())[:, None, None]).sum(0)
        multipath = held @ held.new_tensor([_multipath(each) for each in echoes]) / held.sum()
        pooled.append((mean, held.sum().square() / (held.square() / looks).sum(), multipath))
    (covariance, looks, multipath), model = (
        map(torch.stack, zip(*pooled, strict=True)),
        slot.array.model(request.distribution),
    )
    for items, found in _estimator(frame).run(observe_echoes(model, covariance, looks, request.sector, multipath), 1):
        yield items, tuple(each[..., 0] for each in _angles(found, model))


def _multipath(echo: Echo) -> float:
    """The share of an echo that paths over two directions add to its floor."""
    return MULTIPATH_FLOOR * min(echo.multipath, 0.5)


def _estimator(frame: Frame) -> Estimator:
    options = frame.request.options
    trained = load_weights(options.weights, frame.heard.device, options.network) if options.coarse == "nn" else None
    # A detected echo holds something. Its faint parts are dropped afterwards, and points side by side joined again.
    prior = CountPrior(fewest=1, faintest_share=FAINT_PART**2, may_be_points=not options.merge_m)
    return Estimator(trained, prior=prior, compile=options.compile)


def _angles(found: Estimate, model: SignatureModel) -> tuple[Tensor, ...]:
    """`by_axis`, with error bars that allow for the rays' sampling and for a poor fit."""
    centre, spread, *stds = by_axis(found, model.layout.axes)
    doubt = found.misfit.clamp(min=1).sqrt()[:, None, None]
    return (centre, spread, *(std.hypot(RAY_SAMPLING * spread) * doubt for std in stds))


def observe_echoes(
    model: SignatureModel,
    covariance: Tensor,
    looks: Tensor,
    sector: tuple[float, float],
    multipath: Tensor | float = 0.0,
) -> Observation:
    """Whitened covariances [B, M, M] of a few `looks` [B]. Whitening has fixed the noise, which they could not show."""
    floor = 1 + _has_edges(model) * (SCATTERED_SHARE + multipath) * trace(covariance) / covariance.shape[-1]
    observation = observe(model, plus_identity(covariance, floor - 1), looks, None, sector)
    return replace(observation, noise=floor / observation.scale, given_noise=floor / observation.scale)


def _has_edges(model: SignatureModel) -> bool:
    """Whether the array can tell a spread from the floor. Two antennas cannot, and their clusters are points."""
    return model.array.degrees_of_freedom > model.layout.per_target


def _random_share(covariance: Tensor, model: SignatureModel, found: Estimate) -> Tensor:
    """The share [B, 1] of a point's error bar that is noise. Unequal gains lift its floor too, and move no phase."""
    steering = model.array.response(found.angle_deg[:, 0].deg2rad())
    in_beam = (steering.conj() * (covariance @ steering[..., None])[..., 0]).sum(1).real / squared_norm(steering)
    unfitted, incoherent = (trace(covariance) - each for each in (in_beam, torch.linalg.eigvalsh(covariance)[:, -1]))
    # The best direction of a few looks takes about half of their noise with it.
    return ((2 * incoherent).clamp(min=1) / unfitted.clamp(min=1)).clamp(max=1).sqrt()[:, None]


def _covariances(echoes: list[Echo]) -> Iterator[tuple[Tensor, Tensor, Tensor]]:
    """`_covariance` of each echo, over the delays that it fills."""
    profiles, noise = [], []
    for echo in echoes:
        # A faint echo shows only in its own beam, and a strong one fades less over all antennas.
        probed, share = echo.basis.probes @ echo.looks, echo.energy / (echo.energy + 10 * echo.looks.numel())
        profiles.append(
            (squared_norm(probed @ echo.beam.conj().to(probed.dtype)[:, None]) + share * squared_norm(probed)).sum(0)
        )
        noise.append(len(probed) * (1 + share * probed.shape[-1]))
    ends = delay_extents([echo.basis for echo in echoes], profiles, profiles[0].new_tensor(noise))
    return map(_covariance, echoes, *(each.tolist() for each in ends))


def _covariance(echo: Echo, first: int, last: int) -> tuple[Tensor, Tensor, Tensor]:
    """The weighted covariance of an echo's independent looks, their number, and the share of its energy in it."""
    filters, shares = echo.basis.independent_looks(first, last)
    energies = (squared_norm(echo.looks.flatten(1)) - echo.looks[0].numel()).clamp(min=1)
    looks, shares = (filters @ echo.looks).flatten(0, 1), (energies[:, None] / energies.sum() * shares).flatten()
    weights = shares / (shares + WEAK_LOOK * shares.max()).square()
    weights = weights / weights.sum()
    held = weights * shares
    return (looks.T * weights) @ looks.conj(), held.sum().square() / held.square().sum(), held.sum()


def _clusters(
    slot: VirtualSlot, model: SignatureModel, echoes: list[Echo], index: Tensor, found: Estimate, known: Tensor
) -> Clusters:
    """The clusters `found` [B, K] in `echoes`. `known` [3, B] has each echo's floor, looks and share."""
    (floor, looks, share), count = known, found.power.shape[-1]
    angles = _angles(found, model)
    signatures = model.signatures(angles[0].deg2rad(), angles[1].deg2rad()) * found.power[..., None, None]

    # A cluster's own Wiener filter passes it, and little of the noise or of its neighbours.
    total = plus_identity(signatures.sum(1), floor)[:, None]
    inverse = torch.linalg.inv(total)
    forms = inverse @ signatures @ inverse
    noise = trace_of_product(forms, plus_identity(total - signatures, 1 - floor[:, None]))
    noise = noise * noise.new_tensor([len(echo.looks) for echo in echoes])[:, None]
    profiles, dopplers = [], []
    for echo, own, filters in zip(echoes, forms, signatures @ inverse, strict=True):
        probed = echo.basis.probes @ echo.looks
        profiles += ((probed @ own.mT[:, None]) * probed.conj()).real.sum((1, 3)).unbind()
        dopplers += [echo.band.doppler] if count == 1 else [_own_doppler(echo, each) for each in filters]
    first, last = delay_extents([echo.basis for echo in echoes for _ in range(count)], profiles, noise.flatten())

    def each(values: Tensor | list[float]) -> Tensor:
        return (values if isinstance(values, Tensor) else floor.new_tensor(values)).repeat_interleave(count)

    gain = floor.new_tensor([echo.band.gain for echo in echoes]) * int(slot.grid.used.sum()) * slot.grid.turns
    energy, depth = (trace(signatures) / share[:, None]).flatten(), (last - first).double() / (2 * STEPS_PER_BIN)
    # The bound for a point, the steps of the search, and how far fading moves an edge.
    variance = 3 / (2 * math.pi**2 * energy.clamp(min=1)) + 1 / (12 * STEPS_PER_BIN**2) + (depth / 4) ** 2 / each(looks)
    columns = (
        *(values.mT.flatten(0, 1) for values in angles),
        (found.power / (share * gain)[:, None]).flatten(),
        energy,
        each([echo.first_delay for echo in echoes]) + first / STEPS_PER_BIN + depth,
        depth,
        variance.sqrt(),
        floor.new_tensor(dopplers),
        each([echo.band.spread for echo in echoes]),
        *map(each, (index, found.misfit, found.converged.long(), found.iterations)),
    )
    return Clusters(*columns)


def _own_doppler(echo: Echo, wiener: Tensor) -> float:
    """The Doppler of what the `wiener` filter [M, M] passes of an echo."""
    tones, band = echo.tones, echo.band
    inside = band.filters.mH @ (echo.looks @ wiener.T).flatten(1)
    spectrum = tones.spectrum(inside)
    return tones.at_peak(spectrum.tolist(), int(spectrum.argmax()))
