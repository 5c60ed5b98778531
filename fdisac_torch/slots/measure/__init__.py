"""Each object's angle, spread, range and speed, and how sure? In: `Echo`s. Out: `Clusters`, one for each object.

The angles come from `estimation.Estimator`, on the virtual array.
"""

from fdisac_torch.slots.measure.clusters import Clusters
from fdisac_torch.slots.measure.looks import observe_echoes
from fdisac_torch.slots.measure.objects import measure

__all__ = ["Clusters", "measure", "observe_echoes"]
