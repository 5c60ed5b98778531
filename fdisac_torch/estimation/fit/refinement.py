"""The fine stage: the fading-aware likelihood (`ml`) and the paper's objective (`wls`)."""

from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from functools import cached_property

import torch
from torch import Tensor

from fdisac_torch.estimation.batch import Batch
from fdisac_torch.estimation.fit.fading import FADING_LOOKS, ODDS_TO_EXCLUDE, is_faded, judge_fading
from fdisac_torch.estimation.fit.gauss_newton import Fit, minimize
from fdisac_torch.estimation.fit.implicit import minimize_differentiably
from fdisac_torch.estimation.fit.objectives import Likelihood, Objective, WeightedLeastSquares, model_covariance
from fdisac_torch.estimation.observation import MIN_NOISE, Observation
from fdisac_torch.model import Layout, Targets, plus_identity, trace, trace_of_product

# In squared standard deviations: the last step is at most this long, and leaves about a tenth of it.
TOLERANCE = 0.05
# The same for a few looks, whose likelihood has flat valleys along which a fit would crawl.
LOOSE_TOLERANCE = 0.2
# The same under a fixed step, or over the misfit, where a step leaves most of itself.
FINE_TOLERANCE = 5e-3
# The first fit only has to tell fading from noise.
ROUGH_TOLERANCE = 0.1
# Noise added in turn before the paper's objective is fitted, as shares of the largest eigenvalue.
WLS_BLURS = (1e-1, 1e-2, 1e-3)


@dataclass(frozen=True)
class Regime(Batch):
    """What the residual of the plain fit says of each item. All are [B]."""

    fading: Tensor  # the probability that the signal is averaged over far fewer looks than the noise
    looks: Tensor  # what the likelihood is worth: FADING_LOOKS if faded, else T
    removed_noise: Tensor  # (1 - ε) σ_b², less the loading

    @cached_property
    def faded(self) -> Tensor:
        """The fit takes it so."""
        return is_faded(self.fading)

    @cached_property
    def maybe_faded(self) -> Tensor:
        """The data do not rule it out."""
        return self.fading > 1 / (1 + ODDS_TO_EXCLUDE)


@dataclass(frozen=True)
class Refined(Batch):
    """A fit, with the objective that it minimises."""

    fit: Fit
    objective: Objective
    regime: Regime

    @property
    def layout(self) -> Layout:
        return self.objective.model.layout

    @cached_property
    def targets(self) -> Targets:
        return self.layout.unpack(self.fit.parameters)

    @property
    def count(self) -> int:
        return self.layout.count(self.fit.parameters)

    def plain_parameters(self) -> Tensor:
        """The parameters [B, P] with the removed noise back in the floor."""
        parameters = self.fit.parameters
        return self.layout.with_floor(parameters, self.layout.floor(parameters) + self.regime.removed_noise)


def tolerance_for(looks: Tensor) -> Tensor:
    """That of `minimize` [B], for a likelihood that is worth so many `looks` [B]."""
    return torch.full_like(looks, TOLERANCE).masked_fill_(looks < FADING_LOOKS, LOOSE_TOLERANCE) / looks


def capon_start(observation: Observation, centre: Tensor, spread: Tensor) -> Tensor:
    """Parameters [B, P] with the Generalized Capon powers `1 / λ_max(R̂⁻¹ Ψ)` at `centre` and `spread` [B, A, K]."""
    signatures = observation.model.signatures(centre, spread)
    whitener = observation.loaded_inverse(0.5)[:, None]
    largest = torch.linalg.eigvalsh(whitener @ signatures @ whitener)[..., -1]
    power = (trace(signatures) / largest).clamp(min=MIN_NOISE)
    return observation.model.layout.pack(power, centre, spread, observation.noise)


def likelihood_start(observation: Observation, centre: Tensor, spread: Tensor) -> Tensor:
    """`capon_start`, with the powers raised to hold all the signal, and the floor to cover what they do not explain."""
    if observation.kernels is not None:
        return observation.kernels.likelihood_start(observation, centre, spread)
    layout, signal = observation.model.layout, observation.num_antennas * (1 - observation.noise[:, None])
    power = layout.unpack(capon_start(observation, centre, spread)).power
    # Capon's powers fall far short wherever a ray lies beyond the start's edges.
    start = layout.pack(power * (signal / power.sum(1, keepdim=True)).clamp(min=1), centre, spread, observation.noise)
    covariance = model_covariance(observation.model, start)
    weight, _ = plain_likelihood(observation).weight_and_cost(covariance)
    excess = trace_of_product(weight, observation.visible) / observation.num_antennas
    return layout.with_floor(start, observation.noise * excess.nan_to_num(1.0).clamp(min=1))


def plain_likelihood(observation: Observation) -> Likelihood:
    """The likelihood of independent snapshots. The white floor is fitted too, which absorbs array errors."""
    given = observation.given_noise
    lowest = torch.full_like(observation.noise, MIN_NOISE) if given is None else given
    return Likelihood(
        observation.model,
        observation.visible,
        lowest,
        lowest + 10,
        observation.sector,
        observation.snapshots,
        observation.kernels,
    )


def fading_of(observation: Observation, parameters: Tensor) -> Tensor:
    """`judge_fading` of the plain fit `parameters` [B, P]."""
    return judge_fading(observation, plain_likelihood(observation), parameters)


def refine_ml(observation: Observation, start: Tensor, solver: Callable[..., Fit] = minimize) -> Refined:
    """Fit the plain likelihood. Where its residual shows fading, fit `R̂ - (1 - ε) σ_b² I` with `ε = √(L/T)` instead."""
    plain, snapshots, layout = plain_likelihood(observation), observation.snapshots, observation.model.layout
    if not (snapshots > FADING_LOOKS).any():  # nothing can have faded to fewer looks than there are
        zero = torch.zeros_like(snapshots)
        return Refined(solver(plain, start, tolerance_for(snapshots)), plain, Regime(zero, snapshots, zero))
    rough = solver(plain, start, TOLERANCE / snapshots, misfit_tolerance=ROUGH_TOLERANCE)
    faded = is_faded(fading := fading_of(observation, rough.parameters))
    looks = torch.where(faded, FADING_LOOKS, snapshots)
    floor = layout.floor(rough.parameters)
    noise = observation.noise.minimum(floor)
    removed = (1 - (looks / snapshots).sqrt()) * noise
    lowest = torch.where(faded, (noise - removed).clamp(min=MIN_NOISE), plain.lowest_floor)
    # A floor above the noise is array error, which is far from white. Loading keeps the fit from chasing its shape.
    loading = faded * (floor - 1.1 * noise).clamp(min=0)
    removed, lowest = removed - loading, lowest + loading
    likelihood = replace(plain, data=plus_identity(plain.data, -removed), lowest_floor=lowest, looks=looks)
    fit = solver(likelihood, layout.with_floor(rough.parameters, floor - removed), TOLERANCE / looks)
    return Refined(
        replace(fit, iterations=fit.iterations + rough.iterations),
        likelihood,
        Regime(fading, looks, removed),
    )


def paper_objective(observation: Observation, blur: float = 0.0) -> WeightedLeastSquares:
    """The paper's objective, with the floor held at the noise. A singular R̂ is loaded, and any by `blur λ_max`."""
    singular = torch.linalg.eigvalsh(observation.covariance)[:, 0] < 1e-3 * observation.noise
    loading = singular * observation.loading.maximum(observation.noise) + blur * observation.eigenvalues[:, -1]
    data = plus_identity(observation.covariance, loading)
    floor = observation.reported_noise + loading
    return WeightedLeastSquares(observation.model, data, floor, floor, observation.sector, torch.linalg.inv(data))


def refine_wls(observation: Observation, centre: Tensor, spread: Tensor, fixed_step: float | None) -> Refined:
    """Minimise the paper's objective from `centre` and `spread` [B, A, K], with damped steps or its fixed step ζ."""
    objective, snapshots = paper_objective(observation), observation.snapshots
    tolerance, misfit_tolerance = FINE_TOLERANCE / snapshots, FINE_TOLERANCE / observation.num_antennas**2
    start = capon_start(observation, centre, spread)
    # Any bright part of a strong target is a narrow minimum. Added noise hides these until the fit spans the target.
    for blur in () if fixed_step else WLS_BLURS:
        start = minimize(paper_objective(observation, blur), start, tolerance, misfit_tolerance=1e-4).parameters
    fit = minimize(objective, start, tolerance, misfit_tolerance=misfit_tolerance, fixed_step=fixed_step)
    removed = observation.reported_noise - objective.lowest_floor  # the loading, as a negative amount
    fading = fading_of(observation, observation.model.layout.with_floor(fit.parameters, observation.reported_noise))
    return Refined(
        fit,
        objective,
        Regime(fading, torch.where(is_faded(fading), FADING_LOOKS, snapshots), removed),
    )


def differentiated(observation: Observation, refined: Refined) -> Refined:
    """The fit `refined` again from its own answer, with parameters that carry gradients in `observation`."""
    if isinstance(refined.objective, Likelihood):
        return refine_ml(observation, refined.plain_parameters().clone(), minimize_differentiably)
    objective, regime = (
        paper_objective(observation),
        Regime(*(getattr(refined.regime, each.name).clone() for each in fields(Regime))),
    )
    fit = minimize_differentiably(objective, refined.fit.parameters.clone(), TOLERANCE / observation.snapshots)
    return Refined(fit, objective, regime)
