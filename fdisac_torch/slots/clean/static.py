"""The static part of either kind of frame, fitted to the samples that are there."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import torch
from torch import Tensor

from fdisac_torch.slots.algebra import product, squared_norm, taper
from fdisac_torch.slots.clean.static_channel import StaticModel
from fdisac_torch.slots.frame import ChannelFrame, Frame, SignalFrame

OWN_BINS = 2  # Tapered leakage fills so many bins on each side of zero range.
# The leakage ends where it falls to this share of its level at zero range. A single return does so within 1.5 bins.
LEAKAGE_EDGE = 0.1


@dataclass(frozen=True)
class StaticFit:
    """A frame, split into its static channel and the residual `rest`."""

    frame: Frame
    rest: Frame
    channel: Tensor  # [P, ...]
    heard_through: Callable[[Tensor], Tensor]  # It maps such a channel to the shape of `frame.heard`.
    model: StaticModel | None = None  # Only a frame of two signals has one.


def fit_static(frame: Frame) -> StaticFit:
    """Fit the static channel by least squares. For a measured channel, that is each entry's mean."""
    if isinstance(frame, SignalFrame):
        model, channel = StaticModel.of(frame.sent.values, frame.grid).fit(frame.heard)
        kept = 1 - model.share * (1 - 1 / min(channel.shape[1], frame.grid.concurrent))
        known = {"noise_kept": 1 - model.share, "echo_kept": kept, "without_static": model.without}
        rest: Frame = replace(frame, heard=model.without(frame.heard, channel), static=channel, **known)  # type: ignore[arg-type]
        return StaticFit(frame, rest, channel, partial(product, model.streams), model)
    assert isinstance(frame, ChannelFrame)
    present = frame.present.float()
    channel = frame.heard.sum(1, keepdim=True) / present.sum(1, keepdim=True).clamp(min=1)
    rest = replace(frame, heard=frame.heard - channel * present, static=channel)
    return StaticFit(frame, rest, channel, partial(torch.mul, present))


def first_round(fit: StaticFit) -> StaticFit:
    """The same frame, with the channel that each transmitter's first symbol shows in place of the static one."""
    frame = fit.frame
    model = fit.model
    if isinstance(frame, ChannelFrame):
        channel = frame.heard.gather(1, frame.present.int().argmax(1, keepdim=True))
    else:
        assert model is not None
        some = frame.grid.first_symbols(1)
        taps = model.space.basis.mH @ (model.streams[:, some].mH @ frame.heard[:, some]).flatten(1)
        channel = (model.space.basis @ taps).view_as(fit.channel) / len(some)
    return replace(fit, rest=replace(fit.rest, heard=frame.heard - fit.heard_through(channel)), channel=channel)


def delay_profile(values: Tensor) -> Tensor:
    """The tapered energy [P] of `values` [P, ...] in each delay bin."""
    window = taper(len(values), values.device).float()[:, None]
    return squared_norm(torch.fft.ifft(values.flatten(1) * window, dim=0, norm="ortho"))


def is_own(frame: Frame, reach: int = OWN_BINS) -> Tensor:
    """Which delay bins [P] hold the station's leakage, or a direct path."""
    bins = torch.arange(len(frame.grid.used), dtype=torch.float64, device=frame.heard.device)
    return ((bins - frame.grid.origin + reach) % len(bins)) <= 2 * reach


def leakage_depth(frame: Frame) -> float:
    """The delay in bins up to which static returns, such as a housing's, continue without a gap from zero range."""
    if frame.static is None:
        return 0.0
    profile = delay_profile(frame.static).roll(-round(frame.grid.origin))
    return float((profile[1:] < LEAKAGE_EDGE * profile[:2].max()).int().argmax()) + 0.5
