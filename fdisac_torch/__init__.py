"""Angle and angular spread of extended targets, and the beam that lights them.

The names exported here are the public interface. The modules below are free to change.
"""

from fdisac_torch.beamforming.design import design_beamformer
from fdisac_torch.beamforming.results import Beam, InfeasibleError
from fdisac_torch.captures.calibration import apply_gains, derive_gains, read_gains
from fdisac_torch.captures.capture import Capture, read_capture
from fdisac_torch.estimation.pipeline import estimate
from fdisac_torch.estimation.results import Estimate, ModelMismatchWarning, SlotEstimate
from fdisac_torch.estimation.slot.pipeline import estimate_slot
from fdisac_torch.model.arrays import ULA, AliasingWarning, PlanarArray
from fdisac_torch.model.covariance import target_covariance
from fdisac_torch.model.crb import Bound, cramer_rao_bound
from fdisac_torch.model.measured import MeasuredArray

__all__ = [
    "ULA",
    "AliasingWarning",
    "Beam",
    "Bound",
    "Capture",
    "Estimate",
    "InfeasibleError",
    "MeasuredArray",
    "ModelMismatchWarning",
    "PlanarArray",
    "SlotEstimate",
    "apply_gains",
    "cramer_rao_bound",
    "derive_gains",
    "design_beamformer",
    "estimate",
    "estimate_slot",
    "read_capture",
    "read_gains",
    "target_covariance",
]
