"""An echo's independent looks, as the covariance that the estimator takes."""

import functools
from collections.abc import Iterator
from dataclasses import replace

import torch
from torch import Tensor

from fdisac_torch.estimation import Observation, observe
from fdisac_torch.model import SignatureModel, plus_identity, trace
from fdisac_torch.slots.algebra import squared_norm
from fdisac_torch.slots.group import Echo
from fdisac_torch.slots.measure.ranging import delay_extents

# Looks down to about this share of the strongest count alike. Weaker ones would bring mostly their noise.
WEAK_LOOK = 0.2
# Multipath and chain errors put about this share of an echo at other angles. The fit must not take it for an edge.
SCATTERED_SHARE = 5e-4
# Times the share of an echo's strongest path over two directions, which has a reverse, neighbours and a mirror image.
# Less lets them widen the object, and more hides its fainter side.
MULTIPATH_FLOOR = 6.0


def multipath_share(echo: Echo) -> float:
    """The share of an echo that paths over two directions add to its floor."""
    return MULTIPATH_FLOOR * min(echo.multipath, 0.5)


def observe_echoes(
    model: SignatureModel,
    covariance: Tensor,
    looks: Tensor,
    sector: tuple[float, float],
    multipath: Tensor | float = 0.0,
) -> Observation:
    """Whitened covariances [B, M, M] of a few `looks` [B]. Whitening has fixed the noise, which they could not show."""
    floor = 1 + has_edges(model) * (SCATTERED_SHARE + multipath) * trace(covariance) / covariance.shape[-1]
    observation = observe(model, plus_identity(covariance, floor - 1), looks, None, sector)
    return replace(observation, noise=floor / observation.scale, given_noise=floor / observation.scale)


def has_edges(model: SignatureModel) -> bool:
    """Whether the array can tell a spread from the floor. Two antennas cannot, and their clusters are points."""
    return model.array.degrees_of_freedom > model.layout.per_target


def echo_covariances(echoes: list[Echo], *, is_flat: bool = False) -> Iterator[tuple[Tensor, Tensor, Tensor]]:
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
    return map(functools.partial(_covariance, is_flat=is_flat), echoes, *(each.tolist() for each in ends))


def _covariance(echo: Echo, first: int, last: int, *, is_flat: bool) -> tuple[Tensor, Tensor, Tensor]:
    """The weighted covariance of an echo's independent looks, their number, and the share of its energy in it.

    With `is_flat`, all delays weigh the same. By Parseval's theorem so do all subcarriers, as a wideband model assumes.
    """
    filters, shares = echo.basis.independent_looks(first, last)
    energies = (squared_norm(echo.looks.flatten(1)) - echo.looks[0].numel()).clamp(min=1)
    looks = (filters @ echo.looks).flatten(0, 1)
    by_doppler = energies[:, None] / energies.sum()
    assumed = (by_doppler * (torch.ones_like(shares) if is_flat else shares)).flatten()
    shares = (by_doppler * shares).flatten()
    weights = assumed / (assumed + WEAK_LOOK * assumed.max()).square()
    weights = weights / weights.sum()
    held = weights * shares
    return (looks.T * weights) @ looks.conj(), held.sum().square() / held.square().sum(), held.sum()
