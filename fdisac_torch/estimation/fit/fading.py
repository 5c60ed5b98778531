"""The model of fading, and its number of looks.

Noise is new in each of the T snapshots. A target's rays are not: one slot sees a single draw of them, in as many
independent looks L as the target has range cells. So the signal in R̂ fluctuates as a mean of L snapshots, and the
noise as a mean of T. Independent snapshots are the case L = T.
"""

import math
from dataclasses import dataclass, replace

import torch
from torch import Tensor

from fdisac_torch.estimation.backend import replaceable
from fdisac_torch.estimation.batch import Batch
from fdisac_torch.estimation.fit.forward import covariance_and_slopes
from fdisac_torch.estimation.fit.objectives import Likelihood, weighted
from fdisac_torch.estimation.observation import MIN_NOISE, Observation
from fdisac_torch.model import cached_tables, lu, manifold, plus_identity, trace, trace_of_product

# The prior gives these values of L the same probability, and one half in all. The other half goes to L = T.
FADED_LOOKS = (1.0, 2.0, 4.0, 8.0, 16.0, 32.0)
TYPICAL_LOOKS = 6.0  # This is the middle of that range.
# The fit takes so many looks more than the estimate. The faded likelihood undervalues a signal of very few looks, whose
# shape is known as finely as the noise is, and would merge coherent sources. More would split shallow targets.
EXTRA_LOOKS = 2.0
FEWEST_LOOKS = FADED_LOOKS[0] + EXTRA_LOOKS  # The fit takes these for a signal of one look.
# Fading is considered where T is this many times the looks that the fit would take. Below that it changes little.
LEAST_RATIO = 3.0
# The two mistakes have different costs. A fit that wrongly assumes fading loses faint targets and the Cramér-Rao bound,
# so it needs good odds. Error bars that wrongly exclude it are far too small, so they allow for it at poor odds.
ODDS_FOR_THE_FIT = 3.0
ODDS_FOR_THE_BARS = 1 / 5
# The network has already found the faint targets, and a fit that wrongly excludes fading would drown its prior.
ODDS_WITH_THE_NETWORK = 1.0
# A point's fading only scales it, so its posterior is the prior. The odds of 1 and the median are then exact ties,
# and this margin keeps rounding from deciding them.
TIE_MARGIN = 1e-3
# `(ν / (ν − STUDENT_POLE))` is how much wider Student's 95% interval is than the Gaussian's, within 5% from ν = 2 on.
STUDENT_POLE = 1.13
STEADY_LIMIT = 3.0  # In standard deviations. About 1% of the covariances of independent snapshots exceed it.


@dataclass(frozen=True)
class Fading(Batch):
    """What the data say of L. Both fields are [B]."""

    looks: Tensor  # The L that the fit takes.
    variance: Tensor  # What fading adds to the relative variance 1/T of the signal. It is about `1/L − 1/T`.

    @classmethod
    def none(cls, snapshots: Tensor) -> "Fading":
        """That of independent snapshots."""
        return cls(snapshots, torch.zeros_like(snapshots))

    def network_share(self, snapshots: Tensor) -> Tensor:
        """How much say β [B] the network has, from 0 to 1: `β = f · min(1, L / TYPICAL_LOOKS)²`.

        Here f is fading's share of the signal's variance, since without fading the likelihood needs no help. With very
        few looks, a fade, a pair and coherent points can mimic each other, which misleads the network too.
        """
        fading_share = self.variance / (self.variance + snapshots.reciprocal())
        return fading_share * (self.looks / TYPICAL_LOOKS).clamp(max=1).square()


def may_fade(observation: Observation) -> bool:
    """Whether any item has enough snapshots for fading to be considered."""
    return max(observation.snapshots.tolist(), default=0) >= LEAST_RATIO * FEWEST_LOOKS


@torch.no_grad()
def estimate_fading(observation: Observation, parameters: Tensor, least_odds: float = ODDS_FOR_THE_FIT) -> Fading:
    """L, from its posterior given the residual of `parameters` [B, P], which have the whole noise in their floor.

    The fit takes the posterior's median. The error bars take its mean of `1/L − 1/T`, with Student's factor: an error's
    own scale is estimated from ν = 2 L d real numbers, for a target that fills d beams.
    """
    snapshots = observation.snapshots
    layout = observation.model.layout
    count = layout.count(parameters)
    if count == 0 or not may_fade(observation):
        return Fading.none(snapshots)
    grid, inverse_grid, least_snapshots = _grid_of_looks(snapshots.device)
    excess = (inverse_grid - snapshots.reciprocal()[:, None]).clamp(min=0)
    log_odds, beams = fading_log_odds(observation, parameters, excess)
    is_excluded = least_snapshots > snapshots[:, None]
    log_odds = log_odds.nan_to_num(0.0).masked_fill(is_excluded, -1e300)
    odds = log_odds.exp().mean(1)
    # A floor above the noise holds the array's errors. No number of snapshots averages those away, so L = T is out.
    has_array_error = layout.floor(parameters) > observation.reported_noise * observation.noise_margin
    odds = odds.masked_fill(has_array_error & ~is_excluded[:, 0], torch.inf)
    posterior = log_odds.softmax(1)

    median = grid[(posterior.cumsum(1) < 0.5 - TIE_MARGIN).sum(1)]
    freedom = 2.0 * grid * (beams[:, None] / count).clamp(min=1)
    variance = (posterior * excess * (freedom / (freedom - STUDENT_POLE)).square()).sum(1)
    return Fading(
        torch.where(odds > least_odds + TIE_MARGIN, median + EXTRA_LOOKS, snapshots),
        torch.where(odds > ODDS_FOR_THE_BARS, variance, 0.0),
    )


@cached_tables
def _grid_of_looks(device: torch.device) -> tuple[Tensor, Tensor, Tensor]:
    """Each L of the prior, its reciprocal, and the least T for which it is considered, all [G]."""
    looks = torch.tensor(FADED_LOOKS, dtype=torch.float64, device=device)
    return looks, looks.reciprocal(), LEAST_RATIO * (looks + EXTRA_LOOKS)


@replaceable
def fading_log_odds(observation: Observation, parameters: Tensor, excess: Tensor) -> tuple[Tensor, Tensor]:
    """The log Bayes factor [B, G] of each `excess = 1/L − 1/T` [B, G] against none, and the beams D [B].

    In the eigenbasis of the model R, whitened, the entries of the residual R̂ − R are independent, with the variance

        v_ij = 1/T + c_ij (1/L − 1/T),

    for each of the `_patterns` c with the same probability. The model is linearised at `parameters`, and η is
    integrated out, as in restricted maximum likelihood.
    """
    rows, shares, beams = _in_eigenbasis(observation, parameters)
    jacobian = rows[:, :-1]
    residual = rows[:, -1:]
    # Variances are in units of 1/T from here on.
    snapshots = observation.snapshots[:, None, None]
    sensitivity = _patterns(shares, beams).mul_(snapshots)
    typical_variance = (sensitivity[:, :1] / TYPICAL_LOOKS).add_(1.0)

    # η is fitted under the variances of no fading, and under those of a typical one. The two fits lie along axis 1.
    products = torch.stack([jacobian.bmm(rows.mT), (jacobian / typical_variance).bmm(rows.mT)], 1)
    curvature = plus_identity(products[..., :-1], excess.new_tensor(1e-12))
    inverse = lu.inverse(curvature)
    leverage = inverse[:, 1].bmm(jacobian).mul_(jacobian).sum(1) / typical_variance[:, 0]
    misses = (inverse @ products[..., -1:]).squeeze(-1).bmm(jacobian).sub_(residual)
    del rows, jacobian, residual  # They would otherwise set the peak of a batch's memory.
    independent_squares, faded_squares = misses.square_().mul_(snapshots).unbind(1)
    independent_volume, faded_volume = lu.log_determinant(curvature).unbind(1)

    # These are the deviances, −2 log p.
    independent = independent_squares.sum(1) + independent_volume
    absorbed = (leverage * typical_variance[:, 0].log()).sum(1) + faded_volume
    precision = (sensitivity[:, :, None] * excess[:, None, :, None]).flatten(1, 2).add_(1.0).reciprocal_()
    faded = precision.bmm(faded_squares.unsqueeze(2))
    faded.baddbmm_(precision.log_(), leverage.unsqueeze(2) - 1.0)
    log_odds = ((independent - absorbed)[:, None, None] - faded.view(len(faded), -1, excess.shape[1])) / 2.0
    return log_odds.logsumexp(1) - math.log(log_odds.shape[1]), beams.sum(1)


def _patterns(shares: Tensor, beams: Tensor) -> Tensor:
    """How strongly each entry of the residual fades, [B, patterns, N²].

    Target k has the `shares` s_k [B, K, N] of the eigenvalues, and fills D_k `beams` [B, K]. A precoder sends different
    signals into different beams, so only one entry in D fades.

    Targets that echo one signal fade together, with `c = s sᵀ / D` for the sums s and D. Targets that echo different
    signals fade apart, with `c = Σ s_k s_kᵀ / D_k`. The entries between them then stay steady, which is no evidence
    against fading.
    """
    share = shares.sum(1, keepdim=True)
    together = (share.mT * (share / beams.sum(1)[:, None, None])).flatten(1)
    if shares.shape[1] == 1:
        return together[:, None]
    apart = shares.mT.bmm(shares / beams[..., None]).flatten(1)
    return torch.stack([together, apart], 1)


def _in_eigenbasis(observation: Observation, parameters: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """The unit slopes and then the residual, as real rows [B, P + 1, N²], with s_k [B, K, N] and D_k [B, K]."""
    count = observation.model.layout.count(parameters)
    covariance, matrices = covariance_and_slopes(observation.model, parameters)
    beams = _filled_beams(matrices[:, :count])  # A target's slope in its log power is its own covariance.
    values, vectors = torch.linalg.eigh(covariance)

    # Where the model is real, the residual's imaginary part can join its row before the change of basis.
    data = observation.visible if observation.unseen is None else observation.visible + observation.unseen
    matrices = torch.cat([matrices, (data - covariance)[:, None]], 1)
    whitener = vectors * values.clamp(min=1e-30).rsqrt()[:, None]
    # With one name for all three steps, at most two of these large tensors exist at a time.
    matrices = weighted(matrices, whitener)
    matrices = matrices.mH.contiguous()
    rows = manifold.as_rows(weighted(matrices, whitener))
    shares = rows[:, :count, :: observation.num_antennas + 1].clamp(min=0)  # These are the diagonals.
    jacobian = rows[:, :-1]
    jacobian /= torch.linalg.vector_norm(jacobian, dim=-1, keepdim=True).clamp(min=1e-30)
    return rows, shares, beams


def _filled_beams(targets: Tensor) -> Tensor:
    """`D_k = (tr M)² / tr M²` [B, K], for the covariances M [B, K, N, N] of the targets."""
    return trace(targets).square() / trace_of_product(targets, targets)


def rules_out_fading(observation: Observation) -> Tensor:
    """Which items [B] are as quiet as independent snapshots in the part of R̂ that no target can make.

    A missing target passes for fading in the residual, but it leaves this imaginary part X alone, and fading does not.
    In the eigenbasis of R̂, independent snapshots give each `2 T X_ij² / (λ_i λ_j)` a χ² law with one degree of freedom.
    Their sum, weighted by the signal's shares `s_i s_j`, is held against its own standard deviation.
    """
    if observation.unseen is None:
        return torch.zeros_like(observation.noise, dtype=torch.bool)
    values = observation.eigenvalues.maximum(observation.noise[:, None])
    whitener = observation.eigenvectors * values.rsqrt()[:, None]
    squares = 2.0 * observation.snapshots[:, None, None] * (whitener.mT @ observation.unseen @ whitener).square()
    share = 1.0 - observation.noise[:, None] / values
    weights = (share[:, None] * share[:, :, None]).triu(1)
    excess = (weights * (squares - 1.0)).sum((1, 2))
    std = (2.0 * weights.square().sum((1, 2))).sqrt()
    # X shows fading only between two eigenvectors of the signal, so a faint or narrow one rules nothing out.
    return (excess < STEADY_LIMIT * std) & (weights.sum((1, 2)) > 1.0)


def plain_likelihood(observation: Observation) -> Likelihood:
    """The likelihood of independent snapshots. Its white floor is fitted too, and absorbs the array's errors."""
    given = observation.given_noise
    lowest = torch.full_like(observation.noise, MIN_NOISE) if given is None else given
    highest = lowest + 10.0  # Powers are relative to the mean power of an antenna, so this is out of reach.
    return Likelihood(
        observation.model, observation.visible, lowest, highest, observation.sector, observation.snapshots
    )


def faded_likelihood(observation: Observation, floor: Tensor, looks: Tensor) -> tuple[Likelihood, Tensor]:
    """The likelihood of so many `looks` [B], and the noise [B] that it takes off the plain fit's `floor` [B].

    With ε = √(L/T), the matrix `R̂ − (1 − ε) σ_b² I` fluctuates as a mean of L snapshots both where the signal is and
    where only noise is. So it is fitted in place of R̂.
    """
    plain = plain_likelihood(observation)
    is_faded = looks < observation.snapshots
    noise = observation.noise.minimum(floor)
    kept = (looks / observation.snapshots).sqrt() * noise
    removed = noise - kept
    lowest = torch.where(is_faded, kept.clamp(min=MIN_NOISE), plain.lowest_floor)
    return replace(plain, data=plus_identity(plain.data, -removed), lowest_floor=lowest, looks=looks), removed
