"""The methods that we are compared with. In: the `Observation` that our estimator gets. Out: angles and spreads."""

from fdisac_torch.baselines.chain import POINTS_PER_CELL, Clusters, beams_of, periodogram, radar_chain
from fdisac_torch.baselines.entry import BaselineEstimate, baseline
from fdisac_torch.baselines.grid import SearchGrid, even_steps
from fdisac_torch.baselines.kalman import PlainTracker
from fdisac_torch.baselines.panels import PanelGrid, music_2d
from fdisac_torch.baselines.roots import ROOTING
from fdisac_torch.baselines.searches import BASELINES, GRID_SEARCHES, music, search

__all__ = [
    "BASELINES",
    "GRID_SEARCHES",
    "POINTS_PER_CELL",
    "ROOTING",
    "BaselineEstimate",
    "Clusters",
    "PanelGrid",
    "PlainTracker",
    "SearchGrid",
    "baseline",
    "beams_of",
    "even_steps",
    "music",
    "music_2d",
    "periodogram",
    "radar_chain",
    "search",
]
