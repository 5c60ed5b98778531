"""The front end for frames. In: the received and the transmitted signal, or a channel. Out: a `SlotEstimate`.

`pipeline.analyse` sends a frame once through the folders `frame`, `clean`, `detect`, `group` and `measure`.
"""

from fdisac_torch.slots.clean import cleaned
from fdisac_torch.slots.display import frame_maps
from fdisac_torch.slots.entry import estimate_channel, estimate_frame, estimate_slot, frame_of
from fdisac_torch.slots.frame import DEFAULT_FALSE_ALARM_RATE, DEFAULT_MERGE_M, Frame, NoDataError, SignalFrame
from fdisac_torch.slots.measure import observe_echoes

__all__ = [
    "DEFAULT_FALSE_ALARM_RATE",
    "DEFAULT_MERGE_M",
    "Frame",
    "NoDataError",
    "SignalFrame",
    "cleaned",
    "estimate_channel",
    "estimate_frame",
    "estimate_slot",
    "frame_maps",
    "frame_of",
    "observe_echoes",
]
