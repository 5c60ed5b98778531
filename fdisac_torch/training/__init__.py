"""Training the coarse network. In: an architecture, a domain and a recipe. Out: a run folder with its weights."""

from fdisac_torch.training.module import Recipe
from fdisac_torch.training.run import train

__all__ = ["Recipe", "train"]
