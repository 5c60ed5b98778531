"""The front end for OFDM frames. In: the received and the transmitted signal, or a channel. Out: a `SlotEstimate`.

A frame is correlated into a virtual array and parted into echoes, whose covariances go to `estimation.Estimator`.
"""

from fdisac_torch.slots.display import frame_maps
from fdisac_torch.slots.entry import estimate_channel, estimate_slot
from fdisac_torch.slots.fitting import observe_echoes
from fdisac_torch.slots.frames import ChannelFrame, Frame, NoDataError, SignalFrame
from fdisac_torch.slots.request import DEFAULT_MERGE_M, Request

__all__ = [
    "DEFAULT_MERGE_M",
    "ChannelFrame",
    "Frame",
    "NoDataError",
    "Request",
    "SignalFrame",
    "estimate_channel",
    "estimate_slot",
    "frame_maps",
    "observe_echoes",
]
