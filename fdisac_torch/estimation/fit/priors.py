"""The priors in the objective. Each is half a sum of squared residuals, as Gauss-Newton needs."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

from fdisac_torch.estimation.batch import Batch
from fdisac_torch.estimation.coarse import NetworkAnswer
from fdisac_torch.model import Layout, SignatureModel, cached_tables, wrapped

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
    unit = model.half_beamwidth
    scale = model.distribution.half_width / (OVERLAP_STD * unit)
    spread = (variance + (SOFTENING * unit) ** 2).sqrt()
    differences, sums = _pair_maps(count, parameters.device)
    apart = wrapped(centre @ differences, math.tau)
    depths = scale * (spread @ sums) - apart.abs() / (OVERLAP_STD * unit) + CLEARANCE / OVERLAP_STD
    # Two targets are clear of each other if they are so on either axis.
    depth = depths.amin(1).clamp(min=0)
    if not depth.any():
        return None
    is_active = (depths == depth.unsqueeze(1)).mT.unsqueeze(-1)  # [B, pairs, A, 1]
    by_centre = (apart.sign() / (-OVERLAP_STD * unit)).mT.unsqueeze(-1) * differences.T.unsqueeze(1)
    by_variance = (scale / 2 / spread).unsqueeze(1) * sums.T.unsqueeze(1)
    no_slope = torch.zeros_like(by_centre[:, :, 0])
    return Residuals(depth, layout.join(no_slope, by_centre * is_active, by_variance * is_active, no_slope[..., 0]))


@cached_tables
def _pair_maps(count: int, device: torch.device) -> tuple[Tensor, Tensor]:
    """The matrices [K, pairs] that turn a value of each target into the difference, and the sum, of each pair."""
    pairs = torch.triu_indices(count, count, 1, device=device)
    first, second = torch.eye(count, dtype=torch.float64, device=device)[pairs].mT
    return first - second, first + second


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
