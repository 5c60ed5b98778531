"""Whether the signal was averaged over all snapshots, or faded over a few looks."""

import torch
from torch import Tensor

from fdisac_torch.estimation.fit.objectives import Likelihood, covariance_and_slopes, model_covariance
from fdisac_torch.estimation.observation import Observation
from fdisac_torch.model import plus_identity, trace, trace_of_product

# A slot's one draw of rays gives about this many independent looks at a target a few metres deep.
FADING_LOOKS = 8.0
# Standard deviations of the residual, past which no odds have to be worked out: overall, and where the signal is.
# The second has few degrees of freedom, and so a long tail.
PLAIN_FADING, PLAIN_IN_SIGNAL = 4.0, 12.0
# The fit takes the signal as faded at these odds. Lower odds give up the CRB on more independent snapshots.
ODDS_TO_ASSUME = 3.0
# The error bars allow for fading unless the odds are this far against it, as they are for few faded slots.
ODDS_TO_EXCLUDE = 5.0


@torch.no_grad()
def judge_fading(observation: Observation, plain: Likelihood, parameters: Tensor) -> Tensor:
    """The probability [B] that the signal has faded, from even odds. `parameters` are the fit of `plain`."""
    possible = observation.snapshots > FADING_LOOKS
    is_plain = possible & _is_excessive(plain, parameters, observation.unseen)
    if is_plain.equal(possible) or not observation.model.layout.count(parameters):
        return is_plain.double()
    unclear = (possible & ~is_plain).nonzero()[:, 0]
    return is_plain.double().index_put((unclear,), _log_odds(observation.take(unclear), parameters[unclear]).sigmoid())


def is_faded(probability: Tensor) -> Tensor:
    """Whether the fit takes the signal as faded."""
    return probability > ODDS_TO_ASSUME / (1 + ODDS_TO_ASSUME)


def residual_norms(plain: Likelihood, parameters: Tensor, unseen: Tensor | None) -> Tensor:
    """[4, B]: `‖E‖²` and `tr(E S E S)` of the whitened residual E, and `tr S` and `‖S‖²` of the signal's share S."""
    if plain.kernels is not None:
        return plain.kernels.residual_norms(plain, parameters, unseen)
    covariance, floor = model_covariance(plain.model, parameters), plain.model.layout.floor(parameters)
    weight, _ = plain.weight_and_cost(covariance)
    signal = plus_identity(-floor[:, None, None] * weight, torch.ones_like(floor))

    def squared(part: Tensor) -> Tensor:
        whitened = part @ weight
        both = torch.stack([whitened, whitened @ signal])
        return trace_of_product(both, both)

    residual = squared(plain.data - covariance) - (0 if unseen is None else squared(unseen))
    return torch.stack([*residual, trace(signal), trace_of_product(signal, signal)])


def _is_excessive(plain: Likelihood, parameters: Tensor, unseen: Tensor | None) -> Tensor:
    """Whether the residual [B] plainly exceeds that of T snapshots, overall or where the signal is."""
    size, snapshots = plain.data.shape[-1], plain.looks
    overall, in_signal, signal_trace, signal_norm = residual_norms(plain, parameters, unseen)
    overall = (snapshots * overall - size**2) / (2 * size**2 + 4 * size**3 / snapshots).sqrt()
    in_signal = (snapshots * in_signal - signal_trace**2) / (2**0.5 * signal_norm + 1e-12)
    return (overall > PLAIN_FADING) | (in_signal > PLAIN_IN_SIGNAL)


def _log_odds(observation: Observation, parameters: Tensor) -> Tensor:
    """The log of the Bayes factor [B] for fading, with the parameters integrated out.

    In the model's whitened eigenbasis, entry ij of the residual has the variance `1/T + s_i s_j / L` if the signal has
    faded and else `1/T`, where s is the signal's share of each eigenvalue.
    """
    covariance, slopes = covariance_and_slopes(observation.model, parameters)
    values, vectors = torch.linalg.eigh(covariance)
    share = (1 - observation.model.layout.floor(parameters)[:, None] / values).clamp(min=0)
    snapshots, whitener = observation.snapshots[:, None], vectors / values.clamp(min=1e-30).sqrt()[:, None]
    inflation = 1 + snapshots / FADING_LOOKS * (share[:, None] * share[:, :, None]).flatten(1)
    basis = whitener.to(torch.complex128)
    residual = (basis.mH @ (observation.covariance - covariance) @ basis).flatten(1) * snapshots.sqrt()
    jacobian = (whitener.mH[:, None] @ slopes @ whitener[:, None]).flatten(2)
    jacobian = jacobian / jacobian.norm(dim=-1, keepdim=True).clamp(min=1e-30)

    def deviance_under(variance: Tensor) -> Tensor:
        weighted = jacobian.conj() / variance[:, None]
        curvature = plus_identity((weighted @ jacobian.mT).real, variance.new_tensor(1e-12))
        descent = (weighted.to(residual.dtype) @ residual[..., None]).real
        absorbed = (descent * torch.linalg.solve_ex(curvature, descent).result).sum((1, 2))
        return (residual.abs().square() / variance + variance.log()).sum(1) - absorbed + curvature.slogdet()[1]

    return ((deviance_under(torch.ones_like(inflation)) - deviance_under(inflation)) / 2).nan_to_num(0.0)
