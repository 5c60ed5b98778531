"""`estimate`: checks the input, and runs the stages on it a chunk at a time."""

import math
import os

import torch
from torch import Tensor

from fdisac_torch.estimation.arguments import array_for, searched_sector, warn_of_aliasing
from fdisac_torch.estimation.coarse import load_weights
from fdisac_torch.estimation.counting import countable_targets
from fdisac_torch.estimation.diagnosis import warn_of_misfit
from fdisac_torch.estimation.estimator import Estimator
from fdisac_torch.estimation.observation import observe
from fdisac_torch.estimation.results import Estimate, collect
from fdisac_torch.model import Array, ArrayLike, SignatureModel, checks

# The entries of a chunk's largest tensor. More costs memory, and fewer costs time.
CHUNK_ENTRIES = 2**21


@torch.no_grad()
def estimate(
    covariance: ArrayLike,
    *,
    num_snapshots: int,
    num_targets: int | None = None,
    array: Array | None = None,
    tx_covariance: ArrayLike | None = None,
    noise_power: ArrayLike | None = None,
    distribution: str = "uniform",
    coarse: str = "fft",
    refine: str | None = "ml",
    weights: str | os.PathLike[str] | None = None,
    fixed_step: float | None = None,
    fft_size: int | None = None,
    sector_deg: tuple[float, float] | None = None,
) -> Estimate:
    """Estimate each target's angle and angular spread from sample covariances.

    Args:
        covariance: [..., N, N], the mean of `y yᴴ`, in any unit.
        num_snapshots: how many snapshots each covariance averages.
        num_targets: K, from 0 to N - 1. None counts them, for each item.
        array: None is a half-wavelength ULA.
        tx_covariance: [N, N] or [..., N, N]. None is an even beam, or a passive receiver.
        noise_power: per antenna, linear, in the unit of `covariance`; a number or [...]. None estimates it.
        distribution: of the rays' angles: "uniform", "gaussian" or "laplacian".
        coarse: "fft" for the paper's search, or "nn" for the network.
        refine: "ml" for the fading-aware likelihood, "wls" for the paper's objective, or None.
        weights: a file written by `fdisac train`, for "nn". None is the shipped network.
        fixed_step: the paper's ζ, for "wls". None takes damped steps.
        fft_size: angles on the whole circle, for "fft". None gives about ten a beamwidth; the paper has 2048.
        sector_deg: (lowest, highest) angle to search. None is the whole field of view.

    Returns:
        An `Estimate` on the device of `covariance`. It carries no gradient.

    Warns:
        ModelMismatchWarning: where `misfit` is above 3 after "ml".

    Example:
        >>> import fdisac_torch as fd
        >>> covariance = 50 * fd.target_covariance(fd.ULA(16), 20.0, 3.0) + torch.eye(16)
        >>> found = fd.estimate(covariance, num_snapshots=1000)
        >>> f"{found.angle_deg.item():.1f} ± {found.spread_deg.item():.1f}"
        '20.0 ± 3.0'
    """
    matrices = checks.square_matrices(covariance, "covariance")
    device, size = matrices.device, matrices.shape[-1]
    array = array_for(array, size, "covariance")
    snapshots = checks.whole_number(num_snapshots, "num_snapshots", 1)
    count = None if num_targets is None else checks.whole_number(num_targets, "num_targets", 0, size - 1)
    _check_choices(coarse, refine, weights, fixed_step, fft_size)
    sector = searched_sector(sector_deg, array)
    warn_of_aliasing(array, stacklevel=4)

    beams = None if tx_covariance is None else checks.square_matrices(tx_covariance, "tx_covariance", size)
    noise = None if noise_power is None else checks.power_tensor(noise_power, "noise_power", device)
    shape = matrices.shape[:-2]
    if 0 in shape:
        raise ValueError(f"covariance is empty: its shape is {list(matrices.shape)}")
    for name, given in (
        ("tx_covariance", () if beams is None else beams.shape[:-2]),
        ("noise_power", () if noise is None else noise.shape),
    ):
        if checks.common_shape(covariance=shape, **{name: given}) != shape:
            raise ValueError(f"{name} has batch shape {list(given)}, but covariance has {list(shape)}")

    def model_under(beam: Tensor | None) -> SignatureModel:
        beam = None if beam is None else checks.covariance_matrices(beam, "tx_covariance", size, device)
        return SignatureModel.build(array, beam, distribution, device)

    shared = beams is None or beams.numel() == size * size
    model = model_under(beams if shared else None)
    trained = load_weights(weights, device) if coarse == "nn" else None
    if trained is not None:
        trained.domain.check(model, count, snapshots)
    estimator = Estimator(trained, refine, fixed_step, fft_size)

    parts = []
    for items in torch.arange(math.prod(shape), device=device).split(_chunk_size(model, count)):
        if not shared and beams is not None:
            model = model_under(_pick(beams, shape, items, 2))
        observation = observe(
            model,
            checks.covariance_matrices(_pick(matrices, shape, items, 2), "covariance"),
            torch.full(items.shape, snapshots, dtype=torch.float64, device=device),
            None if noise is None else _pick(noise, shape, items, 0),
            sector,
        )
        parts += [(items[places], found) for places, found in estimator.run(observation, count)]
    found = collect(parts, shape)
    if refine == "ml":
        warn_of_misfit(found.misfit)
    return found


def _check_choices(
    coarse: str, refine: str | None, weights: object, fixed_step: float | None, fft_size: int | None
) -> None:
    checks.one_of(coarse, "coarse", ("fft", "nn"))
    checks.one_of(refine, "refine", ("ml", "wls", None))
    for name, value, applies, setting in (
        ("weights", weights, coarse == "nn", 'coarse="nn"'),
        ("fixed_step", fixed_step, refine == "wls", 'refine="wls"'),
        ("fft_size", fft_size, coarse == "fft", 'coarse="fft"'),
    ):
        if value is not None and not applies:
            raise ValueError(f"{name} applies only with {setting}")
    if fixed_step is not None:
        checks.finite_number(fixed_step, "fixed_step", 1e-4, 1)
    if fft_size is not None:
        checks.whole_number(fft_size, "fft_size", 64, 2**15)


def _pick(values: Tensor, shape: torch.Size, items: Tensor, own_dims: int) -> Tensor:
    """Flat `items` of `values` broadcast to the batch `shape`, without copying the rest."""
    own_shape = values.shape[values.ndim - own_dims :]
    values = values.expand((*shape, *own_shape))
    if len(shape) <= 1:
        return values.reshape(-1, *own_shape)[int(items[0]) : int(items[-1]) + 1]
    return values[torch.unravel_index(items.to(values.device), shape)]


def _chunk_size(model: SignatureModel, count: int | None) -> int:
    per_target = model.layout.per_target
    slopes = (per_target + 1) * min(countable_targets(model), 8) if count is None else per_target * max(count, 1) + 2
    return max(1, CHUNK_ENTRIES // (slopes * model.entries_per_matrix))
