"""Which peaks are one object? In: a frame's `Detections`. Out: one `Echo` for each group of them."""

from fdisac_torch.slots.group.echoes import Echo, echoes_of
from fdisac_torch.slots.group.links import FAINT_PART, Extents, linked

__all__ = ["FAINT_PART", "Echo", "Extents", "echoes_of", "linked"]
