"""The transmit beam. In: targets, users' channels and the limits on power and SI. Out: a rechecked `Beam`."""

from fdisac_torch.beamforming.design import design_beamformer
from fdisac_torch.beamforming.ideal import ideal_precoder
from fdisac_torch.beamforming.metrics import beampattern, illumination, si_power, user_rates
from fdisac_torch.beamforming.results import Beam, InfeasibleError, SolverError

__all__ = [
    "Beam",
    "InfeasibleError",
    "SolverError",
    "beampattern",
    "design_beamformer",
    "ideal_precoder",
    "illumination",
    "si_power",
    "user_rates",
]
