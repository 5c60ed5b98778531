"""`estimate`: its arguments, checked."""

import math
import os
from contextlib import nullcontext
from typing import Any

import torch

from fdisac_torch.estimation.arguments import (
    array_for,
    check_coarse,
    given_start,
    noise_whitener,
    searched_sector,
    warn_of_aliasing,
)
from fdisac_torch.estimation.causes import Cause, warn_of
from fdisac_torch.estimation.chunks import Covariances
from fdisac_torch.estimation.coarse import NetworkClass, load_weights
from fdisac_torch.estimation.estimator import Estimator
from fdisac_torch.estimation.kernels import warn_uncovered
from fdisac_torch.estimation.results import Estimate, collect
from fdisac_torch.model import Array, ArrayLike, Distribution, checks, distribution_named
from fdisac_torch.threads import own_threads

MOST_STEPS = 1000  # A fit converges in about ten, and every step stays in memory for the gradient.


def estimate(
    covariance: ArrayLike,
    *,
    num_snapshots: int,
    num_targets: int | None = None,
    array: Array | None = None,
    tx_covariance: ArrayLike | None = None,
    noise_power: ArrayLike | None = None,
    distribution: str | Distribution = "uniform",
    coarse: str = "fft",
    refine: str | None = "ml",
    weights: str | os.PathLike[str] | None = None,
    fixed_step: float | None = None,
    fft_size: int | None = None,
    sector_deg: tuple[float, float] | None = None,
    differentiable: bool = False,
    compile: bool = False,
    start: Any = None,
    network: NetworkClass | None = None,
    num_steps: int | None = None,
    noise_covariance: ArrayLike | None = None,
) -> Estimate:
    """Estimate each target's angle and angular spread from sample covariances.

    The model is `R = Σ q² Ψ(θ, σ) + noise_power · I`, where Ψ is that of `target_covariance`. An FFT search or a
    network gives a start, and Gauss-Newton steps then maximize the likelihood.

    Args:
        covariance: [..., N, N], the mean of `y yᴴ`, in any unit.
        num_snapshots: how many snapshots each covariance averages.
        num_targets: K, from 0 to N - 1. None counts them, for each item.
        array: None is a half-wavelength ULA. A `URA` or a `SpatialArray` also gives the elevation and its spread.
            Its `at_range`, `over_band` and `through` allow for the near field, a wide band and an analog combiner.
        tx_covariance: [N, N] or [..., N, N]. None is an even beam, or a passive receiver.
        noise_power: per antenna, linear, in the unit of `covariance`; a number or [...]. None estimates it.
        distribution: the distribution of the rays' angles: "uniform", "gaussian", "laplacian" or a `Distribution` of
            your own.
        coarse: "fft" for the paper's search, or "nn" for the network, which also helps to count.
        refine: "ml" for the fading-aware likelihood, "wls" for the paper's objective, or None.
        weights: a file written by `fdisac train`, for "nn". None is the shipped network.
        fixed_step: the paper's ζ, for "wls". None takes damped steps.
        fft_size: angles on the whole circle, for "fft". None gives about ten per beamwidth; the paper has 2048.
        sector_deg: (lowest, highest) angle of the targets to report. None is the whole field of view. Sources outside
            it are fitted too, so that they do not disturb those inside. `num_targets` and `start` leave them out.
        differentiable: the angles, spreads and powers carry gradients in `covariance`, `tx_covariance` and
            `noise_power`. They are then the optimum without the network's term, whichever stage started the fit.
            A parameter at its bound, such as the spread of a point, gets a gradient of zero. The count and the error
            bars get none.
        compile: run the same algorithm as Numba kernels, which the first call compiles and later runs find on disk.
            Without Numba, or for what the kernels do not cover, it warns once and gives the plain answer.
        start: your own first guess in place of the coarse stage, such as the last slot's answer: anything with
            `angle_deg` and `spread_deg` [..., K], and for a panel `elevation_deg`. It gives the count too, and may
            have NaN past an item's own count if it has `num_targets`, as an `Estimate` does.
        network: your own `nn.Module` class, if `weights` were trained with `model.network`.
        num_steps: take exactly so many Gauss-Newton steps from the start, for "ml". With `differentiable`, the answer
            then also carries gradients in `start`. No other targets are tried, the network only gives the start, and
            `sector_deg` only bounds the angles. None runs to convergence.
        noise_covariance: [N, N], the covariance of coloured noise as measured with no target, such as what the
            self-interference cancellers leave. Only its shape counts, so its unit is free. `noise_power` is then the
            mean over the antennas. None is white noise.

    Returns:
        An `Estimate` on the device of `covariance`.

    Warns:
        ModelMismatchWarning: where the fit of "ml" is poor, its count is a close call or the rig seems faulty, and
            where an item of a batch is all zero or not finite. It names the cure, and `status` marks those items.

    Example:
        >>> import fdisac_torch as fd
        >>> covariance = 50 * fd.target_covariance(fd.ULA(16), 20.0, 3.0) + torch.eye(16)
        >>> found = fd.estimate(covariance, num_snapshots=1000)
        >>> f"{found.angle_deg.item():.1f} ± {found.spread_deg.item():.1f}"
        '20.0 ± 3.0'
    """
    if differentiable and refine is None:
        raise ValueError('differentiable needs a refinement, "ml" or "wls": a coarse stage has no optimum to follow')
    matrices = checks.square_matrices(covariance, "covariance")
    device = matrices.device
    size = matrices.shape[-1]
    array = array_for(array, size, "covariance")
    snapshots = checks.whole_number(num_snapshots, "num_snapshots", 1)
    count = None if num_targets is None else checks.whole_number(num_targets, "num_targets", 0, size - 1)
    check_coarse(coarse, weights, network)
    _check_choices(coarse, refine, fixed_step, fft_size, num_steps)
    steps = None if num_steps is None else checks.whole_number(num_steps, "num_steps", 0, MOST_STEPS)
    checks.one_of(compile, "compile", (True, False))
    sector = searched_sector(sector_deg, array)
    warn_of_aliasing(array, stacklevel=3)

    whitener = None if noise_covariance is None else noise_whitener(noise_covariance, size, device)
    array = array if whitener is None else array.through(whitener)
    transmitters = array.antennas.num_antennas
    beams = None if tx_covariance is None else checks.square_matrices(tx_covariance, "tx_covariance", transmitters)
    noise = None if noise_power is None else checks.power_tensor(noise_power, "noise_power", device)
    differentiable = bool(differentiable) and torch.is_grad_enabled()
    shape = matrices.shape[:-2]
    if 0 in shape:
        raise ValueError(f"covariance is empty: its shape is {list(matrices.shape)}")
    for name, given in (
        ("tx_covariance", () if beams is None else beams.shape[:-2]),
        ("noise_power", () if noise is None else noise.shape),
    ):
        if given and checks.common_shape(covariance=shape, **{name: given}) != shape:
            raise ValueError(f"{name} has batch shape {list(given)}, but covariance has {list(shape)}")

    with torch.set_grad_enabled(differentiable and steps is not None):
        first = None if start is None else given_start(start, shape, array, count, device)
    if first is not None and (coarse != "fft" or fft_size is not None):
        raise ValueError("start takes the place of the coarse stage, so leave out coarse and fft_size")
    if compile and (differentiable or refine == "wls"):
        warn_uncovered('its kernels carry no gradients, and do not fit "wls"')
    elif compile and steps is not None:
        warn_uncovered("its kernels always run to convergence")
    batch = Covariances(
        matrices, snapshots, beams, noise, array, distribution_named(distribution), sector, differentiable, whitener
    )
    trained = load_weights(weights, device, network) if coarse == "nn" else None
    if trained is not None:
        trained.domain.check(batch.model(), count, snapshots)

    estimator = Estimator(
        trained, refine, fixed_step, fft_size, compile=compile, differentiable=differentiable, num_steps=steps
    )
    mode = nullcontext() if differentiable else torch.inference_mode()
    shares_threads = compile and not differentiable and math.prod(shape) > 1
    with mode, own_threads(device) if shares_threads else nullcontext():
        parts = batch.estimated(estimator, count, first)
    doubts = {item: own for items, _, each in parts for item, own in zip(items.tolist(), each, strict=True)}
    if all(each and each[0].cause == Cause.LOST for each in doubts.values()):
        checks.covariance_matrices(matrices, "covariance")  # This names what is wrong with it.
    warn_of([doubts[item] for item in range(len(doubts))], "item", stacklevel=2)
    return collect([part[:2] for part in parts], shape)


def _check_choices(
    coarse: str, refine: str | None, fixed_step: float | None, fft_size: int | None, num_steps: int | None
) -> None:
    checks.one_of(refine, "refine", ("ml", "wls", None))
    for name, value, applies, setting in (
        ("fixed_step", fixed_step, refine == "wls", 'refine="wls"'),
        ("num_steps", num_steps, refine == "ml", 'refine="ml"'),
        ("fft_size", fft_size, coarse == "fft", 'coarse="fft"'),
    ):
        if value is not None and not applies:
            raise ValueError(f"{name} applies only with {setting}")
    if fixed_step is not None:
        checks.finite_number(fixed_step, "fixed_step", 1e-4, 1)
    if fft_size is not None:
        checks.whole_number(fft_size, "fft_size", 64, 2**15)
