"""Objects over time. In: each frame's `SlotEstimate` and its time. Out: the confirmed `Tracks`."""

from fdisac_torch.tracking.tracker import Tracker, Tracks

__all__ = ["Tracker", "Tracks"]
