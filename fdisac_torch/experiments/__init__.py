"""The experiments of `evaluate.py`. In: a resolved config. Out: a run folder with the results and the figures."""

from fdisac_torch.experiments.catalog import experiment_for
from fdisac_torch.experiments.methods import all_methods, uses_network
from fdisac_torch.experiments.own_methods import own_method
from fdisac_torch.experiments.runner import finish, work

__all__ = ["all_methods", "experiment_for", "finish", "own_method", "uses_network", "work"]
