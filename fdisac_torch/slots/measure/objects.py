"""From echoes to objects. A wide object may have been several echoes, and an echo may hold several objects."""

import math
from collections import Counter
from dataclasses import replace

import torch
from torch import Tensor

from fdisac_torch.estimation import MISFIT_LIMIT
from fdisac_torch.model import wrapped
from fdisac_torch.slots.detect import Detections
from fdisac_torch.slots.frame import DEEPEST_OBJECT_M, Frame, VirtualSlot
from fdisac_torch.slots.group import FAINT_PART, Echo, Extents, linked
from fdisac_torch.slots.measure.clusters import Clusters
from fdisac_torch.slots.measure.fitting import fit_echoes, fit_pooled


def measure(frame: Frame, found: Detections, echoes: list[Echo]) -> Clusters:
    """The objects, the strongest first."""
    request, count, slot = frame.request, frame.request.count, found.residual
    is_guess = [bool(found.peaks.is_guess[each.peak]) for each in echoes]
    if not echoes or count == 0:
        return Clusters.none(request.pair.axes, slot.samples.device)
    sure = [index for index, guess in enumerate(is_guess) if not guess]
    clusters = _fit_shares(frame, slot, echoes, dict.fromkeys(sure, 1 if count == 1 else None))
    clusters = clusters.take(_share_of_echo(clusters) > FAINT_PART**2)  # chain errors draw fainter ones
    clusters = clusters.take(~(_is_bounced(found, clusters) | _is_clutter(frame, clusters)))
    objects = _merged(frame, slot, echoes, clusters)
    if count is None or len(objects) >= count:
        return objects.take(slice(count))
    # The strongest clusters come first. Then echoes take more, as far as the array can part them, and then guesses.
    owners = clusters.echo[clusters.energy.argsort(descending=True)].tolist()
    room = slot.array.num_antennas - 1
    owners += [index for index in sure for _ in range(room - owners.count(index))]
    owners += [index for index, guess in enumerate(is_guess) if guess]
    return _fit_shares(frame, slot, echoes, dict(Counter(owners[:count])))


def _share_of_echo(clusters: Clusters) -> Tensor:
    """Each cluster's energy [K] over that of the strongest in its echo."""
    rivals = (clusters.echo[:, None] == clusters.echo) * clusters.energy
    return clusters.energy / rivals.amax(1) if len(clusters) else clusters.energy


def _is_clutter(frame: Frame, clusters: Clusters) -> Tensor:
    """Which clusters [K] are faint and from no one direction: what unsteady clutter leaves, or what a wall scatters."""
    is_slow = (clusters.doppler.abs() * len(frame.grid.times) < 2) & frame.grid.static_removed
    is_faint = clusters.energy < FAINT_PART**2 * clusters.energy.max() if len(clusters) else is_slow
    is_unsteady = is_slow & is_faint & (clusters.misfit > MISFIT_LIMIT) & clusters.spread_std[:, 0].isfinite()
    least_width = (
        2 * (clusters.spread - clusters.spread_std)[:, 0].clamp(min=0).deg2rad() * frame.range_m(clusters.delay)
    )
    return is_unsteady | ((least_width > DEEPEST_OBJECT_M) & (_share_of_echo(clusters) < FAINT_PART))


def _is_bounced(found: Detections, clusters: Clusters) -> Tensor:
    """Which clusters [K] are paths over two directions. What is strong was tested as a peak, and is not in doubt."""
    is_minor = _share_of_echo(clusters) < 1
    is_minor |= (clusters.energy[:, None] < FAINT_PART**2 * clusters.energy).any(1)
    minor = clusters.take(is_minor)
    # The measured direction allows a closer test than a beam did. The chains' errors blur it by a part of one.
    glint = (minor.spread + minor.centre_std).deg2rad().clamp(max=found.beams.half_width) + found.beams.half_width / 4
    glint = glint / math.sqrt(glint.shape[1])  # on each axis
    return is_minor.masked_scatter(
        is_minor, found.bounces(minor.delay, minor.doppler, minor.centre.deg2rad(), glint)[0]
    )


def _fit_shares(frame: Frame, slot: VirtualSlot, echoes: list[Echo], shares: dict[int, int | None]) -> Clusters:
    """So many clusters in each of some echoes, or as many as it shows for None."""
    parts = [Clusters.none(frame.request.pair.axes, slot.samples.device)]
    for share in set(shares.values()):
        chosen = [index for index, each in shares.items() if each == share]
        parts.append(fit_echoes(frame, slot, echoes, chosen, share))
    return Clusters.joined(parts)


def _merged(frame: Frame, slot: VirtualSlot, echoes: list[Echo], clusters: Clusters) -> Clusters:
    """One cluster for each group of neighbours, now that their edges are measured."""
    scale = frame.request.distribution.std * math.sqrt(3)  # to the half-width of a uniform cluster of that variance
    noise = clusters.energy.clamp(min=1).rsqrt() / len(frame.grid.times)  # about 2.5 standard deviations of a Doppler
    places = (clusters.delay, clusters.delay_spread, clusters.doppler, clusters.doppler_spread + noise)
    extents = Extents(clusters.energy, clusters.centre.deg2rad(), scale * clusters.spread.deg2rad(), *places)
    groups = linked(frame, extents) if frame.request.options.merge_m else [[each] for each in range(len(clusters))]
    objects = clusters.take(clusters.echo.new_tensor([group[0] for group in groups]))
    resolution_deg, pools = math.degrees(slot.array.model(frame.request.distribution).half_beamwidth) / 2, {}
    for index, group in ((index, each) for index, each in enumerate(groups) if len(each) > 1):
        parts = clusters.take(clusters.echo.new_tensor(group))
        for name, value in vars(_joined(frame, parts, scale, resolution_deg)).items():
            getattr(objects, name)[index] = value[0]
        parts = parts.take(parts.energy >= FAINT_PART**2 * parts.energy[0])
        if parts.is_plain.all() and _is_stacked(parts, clusters, scale, resolution_deg):
            pools[index] = [echoes[each] for each in parts.echo.tolist()]
    for items, angles in fit_pooled(frame, slot, list(pools.values())) if pools else ():
        for column, values in zip(
            (objects.centre, objects.spread, objects.centre_std, objects.spread_std), angles, strict=True
        ):
            column[items.new_tensor(list(pools))[items]] = values
    return objects.take(objects.energy.argsort(descending=True))


def _is_stacked(parts: Clusters, clusters: Clusters, scale: float, resolution_deg: float) -> bool:
    """Whether `parts` are whole echoes from one direction. Their looks together then show its edges best."""
    reach = scale * parts.spread + resolution_deg
    overlap = (parts.centre - reach).amax(0) < (parts.centre + reach).amin(0)
    is_whole = int(torch.isin(clusters.echo, parts.echo).sum()) == len(parts.echo.unique())
    return len(parts) > 1 and is_whole and bool(overlap.all() and parts.spread_std.isfinite().all())


def _joined(frame: Frame, group: Clusters, scale: float, resolution_deg: float) -> Clusters:
    """The first and strongest of a `group`, grown to the outer edges of those that are not faint."""
    brightness = group.energy / (group.spread + resolution_deg).prod(1)
    bright = group.take(
        (brightness >= FAINT_PART * brightness.max()) & (group.energy >= FAINT_PART**2 * group.energy[0])
    )
    centre = group.centre[0] + wrapped(bright.centre - group.centre[0], 360)
    (low, first), (high, last) = (centre - scale * bright.spread).min(0), (centre + scale * bright.spread).max(0)
    delay = group.delay[0] + wrapped(bright.delay - group.delay[0], len(frame.grid.used))
    near, far = (delay - bright.delay_spread).min(), (delay + bright.delay_spread).max()

    def at_the_edges(std: Tensor) -> Tensor:
        return std.gather(0, torch.stack([first, last])).square().mean(0, keepdim=True).sqrt()

    return replace(
        group.take(slice(1)),
        centre=(low + high)[None] / 2,
        spread=(high - low)[None] / (2 * scale),
        centre_std=at_the_edges(bright.centre_std),
        spread_std=at_the_edges(bright.spread_std),
        power=group.power.sum(0, keepdim=True),
        energy=group.energy.sum(0, keepdim=True),
        delay=(near + far)[None] / 2,
        delay_spread=(far - near)[None] / 2,
        doppler=group.doppler[:1] + wrapped(bright.doppler - group.doppler[0]) @ bright.energy / bright.energy.sum(),
    )
