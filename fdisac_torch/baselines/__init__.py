"""The methods that we are compared with. In: the `Observation` that our estimator gets. Out: angles and spreads."""

from fdisac_torch.baselines.chain import Clusters, radar_chain
from fdisac_torch.baselines.entry import BaselineEstimate, baseline
from fdisac_torch.baselines.grid import SearchGrid, even_steps
from fdisac_torch.baselines.panels import PanelGrid, music_2d
from fdisac_torch.baselines.searches import BASELINES, GRID_SEARCHES, music, search

__all__ = [
    "BASELINES",
    "GRID_SEARCHES",
    "BaselineEstimate",
    "Clusters",
    "PanelGrid",
    "SearchGrid",
    "baseline",
    "even_steps",
    "music",
    "music_2d",
    "radar_chain",
    "search",
]
