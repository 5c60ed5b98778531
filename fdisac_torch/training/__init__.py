"""Training the coarse network. In: a network, its data and a recipe. Out: a run folder with its weights."""

from fdisac_torch.training.examples import TrainingData
from fdisac_torch.training.labelled import LabelledData, read_labelled
from fdisac_torch.training.loggers import logger_named
from fdisac_torch.training.module import Recipe
from fdisac_torch.training.run import initial_network, train
from fdisac_torch.training.simulated import SimulatedData

__all__ = [
    "LabelledData",
    "Recipe",
    "SimulatedData",
    "TrainingData",
    "initial_network",
    "logger_named",
    "read_labelled",
    "train",
]
