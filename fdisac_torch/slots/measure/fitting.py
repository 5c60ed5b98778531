"""The clusters within echoes: the covariance estimator on the virtual array, then range and Doppler for each."""

import math
from collections.abc import Iterator
from dataclasses import replace

import torch
from torch import Tensor

from fdisac_torch.estimation import CountPrior, Estimate, Estimator, by_axis, load_weights
from fdisac_torch.model import SignatureModel, build_model, plus_identity, trace, trace_of_product
from fdisac_torch.slots.algebra import squared_norm
from fdisac_torch.slots.frame import Frame, PhysicalArray, VirtualSlot
from fdisac_torch.slots.group import FAINT_PART, Echo
from fdisac_torch.slots.group.delays import STEPS_PER_BIN
from fdisac_torch.slots.measure.clusters import Clusters
from fdisac_torch.slots.measure.looks import WEAK_LOOK, echo_covariances, has_edges, multipath_share, observe_echoes
from fdisac_torch.slots.measure.ranging import delay_extents
from fdisac_torch.slots.measure.responses import log_posterior, physical_responses

# However many looks there are, a hundred rays fix a cluster's edges only to about this share of its spread.
RAY_SAMPLING = 0.025


def fit_echoes(frame: Frame, slot: VirtualSlot, echoes: list[Echo], chosen: list[int], count: int | None) -> Clusters:
    """`count` clusters in each `chosen` echo, or for None as many as it shows. They share the array, and one batch."""
    request = frame.request
    covariance, looks, shares = (
        torch.stack(each) for each in zip(*echo_covariances([echoes[each] for each in chosen]), strict=True)
    )
    multipath = looks.new_tensor([multipath_share(echoes[each]) for each in chosen])
    observation = observe_echoes(slot.array.model(request.distribution), covariance, looks, request.sector, multipath)
    model = observation.model
    parts = [Clusters.none(model.layout.axes, looks.device)]
    for items, found in _estimator(frame).run(observation, count):
        if found.power.shape[-1]:
            index = items.new_tensor(chosen)[items]
            known = torch.stack([observation.noise * observation.scale, looks, shares])[:, items]
            if not has_edges(model):
                found = replace(
                    found, angle_std_deg=found.angle_std_deg * _random_share(covariance[items], model, found)
                )
            parts.append(_clusters(slot, model, [echoes[each] for each in index.tolist()], index, found, known))
    clusters = Clusters.joined(parts)
    for echo, responses in physical_responses(frame, slot.array, clusters).items() if has_edges(model) else ():
        if (better := _fit_physically(frame, slot, echoes[echo], echo, responses, count)) is not None:
            clusters = Clusters.joined([clusters.take(clusters.echo != echo), better])
    return clusters


def _fit_physically(
    frame: Frame, slot: VirtualSlot, echo: Echo, index: int, responses: list[PhysicalArray], count: int | None
) -> Clusters | None:
    """The clusters of one echo under the likeliest of the `responses`, or None if plane waves are likelier still."""
    request = frame.request
    [own] = echo_covariances([echo], is_flat=any(each.is_wideband for each in responses))
    covariance, looks, share = (each[None] for each in own)
    # The network and the kernels serve the plain array alone.
    estimator = replace(_estimator(frame), trained=None, compile=False)
    fits = []
    for array in (slot.array, *responses):
        model = build_model(array, None, request.distribution, looks.device)
        observation = observe_echoes(model, covariance, looks, request.sector, multipath_share(echo))
        [(_, found)] = estimator.run(observation, count)
        fits.append((observation, found))
    observation, found = max(fits, key=lambda fit: log_posterior(*fit))
    if observation.model.array is slot.array or not found.power.shape[-1]:
        return None
    known = torch.stack([observation.noise * observation.scale, looks, share])
    return _clusters(slot, observation.model, [echo], found.num_targets.new_tensor([index]), found, known)


def fit_pooled(frame: Frame, slot: VirtualSlot, pools: list[list[Echo]]) -> Iterator[tuple[Tensor, tuple[Tensor, ...]]]:
    """Some pools' places, and the centre, spread and both stds [B, A] of the one cluster that all their echoes show."""
    request, pooled = frame.request, []
    for echoes in pools:
        covariance, looks, _ = (torch.stack(each) for each in zip(*echo_covariances(echoes), strict=True))
        weights = looks / (trace(covariance) + WEAK_LOOK * trace(covariance).max())
        held = weights * trace(covariance)
        mean = (covariance * (weights / weights.sum())[:, None, None]).sum(0)
        multipath = held @ held.new_tensor([multipath_share(each) for each in echoes]) / held.sum()
        pooled.append((mean, held.sum().square() / (held.square() / looks).sum(), multipath))
    (covariance, looks, multipath), model = (
        map(torch.stack, zip(*pooled, strict=True)),
        slot.array.model(request.distribution),
    )
    for items, found in _estimator(frame).run(observe_echoes(model, covariance, looks, request.sector, multipath), 1):
        yield items, tuple(each[..., 0] for each in _angles(found, model))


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


def _random_share(covariance: Tensor, model: SignatureModel, found: Estimate) -> Tensor:
    """The share [B, 1] of a point's error bar that is noise. Unequal gains lift its floor too, and move no phase."""
    steering = model.array.response(found.angle_deg[:, 0].deg2rad())
    in_beam = (steering.conj() * (covariance @ steering[..., None])[..., 0]).sum(1).real / squared_norm(steering)
    unfitted, incoherent = (trace(covariance) - each for each in (in_beam, torch.linalg.eigvalsh(covariance)[:, -1]))
    # The best direction of a few looks takes about half of their noise with it.
    return ((2 * incoherent).clamp(min=1) / unfitted.clamp(min=1)).clamp(max=1).sqrt()[:, None]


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
        torch.full_like(energy, model.array is slot.array, dtype=torch.bool),
    )
    return Clusters(*columns)


def _own_doppler(echo: Echo, wiener: Tensor) -> float:
    """The Doppler of what the `wiener` filter [M, M] passes of an echo."""
    tones, band = echo.tones, echo.band
    inside = band.filters.mH @ (echo.looks @ wiener.T).flatten(1)
    spectrum = tones.spectrum(inside)
    return tones.at_peak(spectrum.tolist(), int(spectrum.argmax()))
