"""The number of targets. In: fits from the coarse stage's start. Out: the fits with the lowest score.

Eigenvalue criteria such as AIC and MDL would count a wide target several times, so fitted models are compared instead.
"""

from fdisac_torch.estimation.count.score import CountPrior
from fdisac_torch.estimation.count.selection import Selection, select_count

__all__ = ["CountPrior", "Selection", "select_count"]
