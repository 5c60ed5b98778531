"""The experiments of `evaluate.py`. In: a resolved config. Out: a run folder with results.csv and the figures."""

from fdisac_torch.experiments.catalog import experiment_for
from fdisac_torch.experiments.methods import all_methods
from fdisac_torch.experiments.runner import finish, work

__all__ = ["all_methods", "experiment_for", "finish", "work"]
