"""The powers and the floor from which a fit starts."""

from torch import Tensor
from torch.linalg import cholesky_ex, eigvalsh, solve_triangular

from fdisac_torch.estimation.backend import replaceable
from fdisac_torch.estimation.observation import MIN_NOISE, Observation
from fdisac_torch.model import identity_like, lu, plus_identity, trace


def capon_powers(observation: Observation, signatures: Tensor) -> Tensor:
    """Generalized Capon's received powers `tr Ψ / λ_max(R̂⁻¹ Ψ)` [B, K], for the `signatures` Ψ [B, K, N, N]."""
    # Unlike the eigenvectors, Cholesky's factor has a gradient where eigenvalues repeat.
    root = cholesky_ex(plus_identity(observation.visible, observation.loading)).L
    whitener = solve_triangular(root, identity_like(root), upper=False)[:, None]
    largest = eigvalsh(whitener @ signatures @ whitener.mH)[..., -1]
    return (trace(signatures) / largest).clamp(min=MIN_NOISE)


@replaceable
def initial_parameters(observation: Observation, centre: Tensor, spread: Tensor) -> Tensor:
    """The likelihood's first parameters [B, P], for `centre` and `spread` [B, A, K] in radians.

    Capon's powers fall far short wherever a ray lies beyond the start's edges. So they are raised until the targets
    hold all the signal, and the floor is raised to cover what the targets still do not explain.
    """
    signatures = observation.model.signatures(centre, spread)
    power = capon_powers(observation, signatures)
    signal = observation.num_antennas * (1 - observation.noise[:, None])
    power = power * (signal / power.sum(1, keepdim=True)).clamp(min=1)
    covariance = plus_identity((signatures * (power / trace(signatures))[..., None, None]).sum(1), observation.noise)
    excess = trace(lu.solve(covariance, observation.visible)) / observation.num_antennas
    floor = observation.noise * excess.nan_to_num(1.0).clamp(min=1)
    return observation.model.layout.pack(power, centre, spread, floor)
