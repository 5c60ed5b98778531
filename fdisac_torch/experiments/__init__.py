"""The experiments of `evaluate.py`. In: a resolved config. Out: a run folder with results.csv and the figures."""

from fdisac_torch.experiments.catalog import experiment_for
from fdisac_torch.experiments.methods import all_methods, uses_network
from fdisac_torch.experiments.own_methods import OWN_METHOD, load_own
from fdisac_torch.experiments.runner import finish, work

__all__ = ["OWN_METHOD", "all_methods", "experiment_for", "finish", "load_own", "uses_network", "work"]
