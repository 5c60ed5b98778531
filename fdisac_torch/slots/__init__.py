"""The front end for OFDM frames. In: the received and the transmitted signal. Out: a `SlotEstimate`.

A frame is correlated into a virtual array and parted into echoes, whose covariances go to `estimation.Estimator`.
"""

from fdisac_torch.slots.display import range_angle_map
from fdisac_torch.slots.entry import estimate_slot

__all__ = ["estimate_slot", "range_angle_map"]
