"""The priors in the objective. Each is half a sum of squared residuals, as Gauss-Newton needs."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

from fdisac_torch.estimation.batch import Batch
from fdisac_torch.estimation.coarse import NetworkAnswer
from fdisac_torch.model import Layout, SignatureModel, with_slopes, wrapped

# These three are in half beamwidths.
CLEARANCE = 1.0  # Objects whose edges are closer than this look like one in a single covariance.
OVERLAP_STD = 0.5  # This is about the error of an edge. Less would part targets that really overlap.
SOFTENING = 0.05  # It is added to a spread in quadrature, since the slope of σ in σ² has no bound at zero.
# In standard deviations. Up to here the network's prior is Gaussian, and beyond it the tails are heavy.
TAIL_START = 2.0
# The network's errors and the likelihood's come from the same data. On random scenes they correlate by 0.83 to 0.96.
ERROR_CORRELATION = 0.9


class Residuals(NamedTuple):
    """A prior near one point. It adds `‖values‖² / 2` to the objective."""

    values: Tensor  # [B, M]
    slopes: Tensor  # [B, M, P]


def overlap_residuals(model: SignatureModel, parameters: Tensor) -> Residuals | None:
    """The prior that objects do not overlap, for each pair of targets. None if no pair overlaps.

    Over a few looks, a wide target with a second inside it fits about as well as two side by side. This prior settles
    that, and many snapshots overrule it. For half-widths h, the residual of a pair is

        max(0, h₁ + h₂ + CLEARANCE − |θ₁ − θ₂|) / OVERLAP_STD.
    """
    layout = model.layout
    count = layout.count(parameters)
    if not layout.extended or count < 2:
        return None
    _, centre, variance, _ = layout.split(parameters)
    apart = wrapped(centre.unsqueeze(-1) - centre.unsqueeze(-2), math.tau)
    # Two targets are clear of each other if they are so on either axis.
    depths = _overlap(model, apart, variance.unsqueeze(-1), variance.unsqueeze(-2))
    if depths.amin(1).triu(1).max().item() <= 0:
        return None
    first, second = torch.triu_indices(count, count, 1, device=parameters.device)
    depth, axis = depths[..., first, second].min(1, keepdim=True)
    pairs = (apart[..., first, second], variance[..., first], variance[..., second])
    is_active = torch.zeros_like(pairs[0]).scatter_(1, axis, (depth > 0).to(depth.dtype))
    _, slopes = with_slopes(lambda *each: [_overlap(model, *each)], *pairs)
    by_apart, by_first, by_second = ((each * is_active).mT[..., None] for each in slopes)  # [B, pairs, A, 1]
    one_hot = torch.eye(count, dtype=depth.dtype, device=depth.device)[:, None]
    by_centre = by_apart * (one_hot[first] - one_hot[second])
    by_variance = by_first * one_hot[first] + by_second * one_hot[second]
    no_slope = torch.zeros_like(by_centre[:, :, 0])
    return Residuals(depth[:, 0].clamp(min=0), layout.join(no_slope, by_centre, by_variance, no_slope[..., 0]))


def _overlap(model: SignatureModel, apart: Tensor, first: Tensor, second: Tensor) -> Tensor:
    """Along one axis, in standard deviations, of two targets so far `apart` with the variances `first` and `second`."""
    unit = model.half_beamwidth
    softening = (SOFTENING * unit) ** 2
    half_widths = model.distribution.half_width * ((first + softening).sqrt() + (second + softening).sqrt())
    return (half_widths + CLEARANCE * unit - apart.abs()) / (OVERLAP_STD * unit)


@dataclass(frozen=True)
class NetworkPrior(Batch):
    """The network's answer as a prior on each angle and spread x, with the residual

        c · asinh(z / c),   z = √(w β) · (x − x_net) / s_net,   c = TAIL_START.

    Here s_net is the error that the network states, and w is its calibrated weight. The network has learned how
    targets fade, which the likelihood knows only roughly. So the prior counts with the share β of
    `Fading.network_share`, and it vanishes on independent snapshots, where the likelihood is exact. Its heavy tails let
    the likelihood overrule a network that is plainly wrong.
    """

    mean: Tensor  # [B, 2K], the centres and then the spreads.
    stated_std: Tensor  # s_net [B, 2K]
    inverse_std: Tensor  # √(w β) / s_net [B, 2K], which is zero where the prior does not hold.
    softening: Tensor  # [B, K]. Spreads are compared as √(σ² + softening), whose slope in σ² is bounded.

    @classmethod
    def of(cls, answer: NetworkAnswer, layout: Layout, parameters: Tensor, share: Tensor) -> "NetworkPrior | None":
        """The prior for fits that start at `parameters` [B, P], with the network's `share` β [B].

        It holds where the fit and the network have the same count, and pairs their targets by rising angle.
        """
        count = layout.count(parameters)
        weight = (answer.weight * share).where(answer.count == count, 0.0)
        if count == 0 or not layout.extended or not weight.any():
            return None
        _, own_centre, _, _ = layout.pieces(parameters)
        rank = own_centre.argsort(-1).argsort(-1)
        partner = answer.centre[:, :count].argsort(-1).gather(-1, rank)
        stated = [answer.centre, answer.spread, answer.centre_std, answer.spread_std, answer.least_spread_std]
        centre, spread, centre_std, spread_std, least = (each.gather(-1, partner) for each in stated)
        softening = spread_std.clamp(min=least).clamp(max=1).square()
        mean = torch.cat([centre, (spread.square() + softening).sqrt()], 1)
        root = weight[:, None].sqrt()
        inverse_std = torch.cat([root / centre_std, (root / spread_std).minimum(least.reciprocal())], 1)
        return cls(mean, torch.cat([centre_std, spread_std], 1), inverse_std, softening)

    def residuals(self, parameters: Tensor) -> Residuals:
        """The residuals [B, 2K] of `parameters` [B, P], with their slopes."""
        count = self.softening.shape[1]
        scaled, spread = self._scaled_errors(parameters)
        slopes = self._slopes(scaled) / pad(2.0 * spread, (count, 0), value=1.0)  # The parameter is σ², and not σ.
        return Residuals(TAIL_START * scaled.asinh(), pad(slopes.diag_embed(), (count, 1)))

    def _scaled_errors(self, parameters: Tensor) -> tuple[Tensor, Tensor]:
        """z / c [B, 2K], and the softened spreads [B, K]."""
        _, centre, variance, _ = Layout().pieces(parameters)
        spread = (variance + self.softening).sqrt()
        error = wrapped(torch.cat([centre, spread], 1) - self.mean, math.tau)
        return error * self.inverse_std / TAIL_START, spread

    def _slopes(self, scaled: Tensor) -> Tensor:
        """The slope [B, 2K] of each residual in its own angle or spread, where z / c is `scaled`."""
        return self.inverse_std * (scaled.square() + 1.0).rsqrt()

    def blend(self, parameters: Tensor, stds: Tensor, overconfidence: Tensor, growth: Tensor) -> Tensor:
        """The errors [B, 2K] of the optimum at `parameters`, given the likelihood's own `stds` [B, 2K].

        The optimum is a mean of two answers, weighted by the curvatures of their terms. The likelihood's curvature is
        `overconfidence` [B] over its squared error. Both answers come from the same data, so their errors hardly
        average out. With the weighted errors a and b, the optimum's is `√(a² + b² + 2 ERROR_CORRELATION a b)`.
        The network's errors are those that it states, times `growth` [B].
        """
        scaled, _ = self._scaled_errors(parameters)
        curvature = self._slopes(scaled).square()
        share = curvature / (curvature + overconfidence[:, None] / stds.square())
        of_likelihood = (1.0 - share) * stds
        of_network = share * growth[:, None] * self.stated_std.where(share > 0, 0.0)
        variance = of_likelihood.square() + of_network.square() + 2 * ERROR_CORRELATION * of_likelihood * of_network
        return variance.sqrt()
