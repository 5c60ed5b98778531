"""Angle and angular spread of extended targets, and the beam that lights them.

The names exported here are the public interface. The modules below are free to change.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from fdisac_torch.baselines import BaselineEstimate, baseline
    from fdisac_torch.beamforming import Beam, InfeasibleError, SolverError, design_beamformer
    from fdisac_torch.captures import (
        Capture,
        StoredFrame,
        apply_gains,
        derive_gains,
        from_fmcw,
        from_sionna,
        read_capture,
        read_frame,
        read_gains,
        read_recording,
    )
    from fdisac_torch.estimation import (
        Cause,
        CompileWarning,
        Diagnosis,
        Estimate,
        ModelMismatchWarning,
        SlotEstimate,
        Status,
        estimate,
    )
    from fdisac_torch.model import (
        ULA,
        URA,
        AliasingWarning,
        Bound,
        Distribution,
        MeasuredArray,
        PlanarArray,
        SpatialArray,
        cramer_rao_bound,
        target_covariance,
    )
    from fdisac_torch.simulation import Scene, SlotFormat, Slots, Target, simulate
    from fdisac_torch.slots import estimate_channel, estimate_frame, estimate_slot
    from fdisac_torch.tracking import Tracker, Tracks

__version__ = "0.2.0"

__all__ = [
    "ULA",
    "URA",
    "AliasingWarning",
    "BaselineEstimate",
    "Beam",
    "Bound",
    "Capture",
    "Cause",
    "CompileWarning",
    "Diagnosis",
    "Distribution",
    "Estimate",
    "InfeasibleError",
    "MeasuredArray",
    "ModelMismatchWarning",
    "PlanarArray",
    "Scene",
    "SlotEstimate",
    "SlotFormat",
    "Slots",
    "SolverError",
    "SpatialArray",
    "Status",
    "StoredFrame",
    "Target",
    "Tracker",
    "Tracks",
    "apply_gains",
    "baseline",
    "cramer_rao_bound",
    "derive_gains",
    "design_beamformer",
    "estimate",
    "estimate_channel",
    "estimate_frame",
    "estimate_slot",
    "from_fmcw",
    "from_sionna",
    "read_capture",
    "read_frame",
    "read_gains",
    "read_recording",
    "simulate",
    "target_covariance",
]
# In the order of their imports, so that a name loads little that it does not need.
_PACKAGES = ("model", "estimation", "simulation", "captures", "slots", "tracking", "baselines", "beamforming")


def _load(name: str) -> Any:
    """Names load on first use, so that `fdisac --help` does not wait for torch."""
    if name in _PACKAGES:
        return importlib.import_module(f"{__name__}.{name}")
    for package in (_load(each) for each in _PACKAGES if name in __all__):
        if name in package.__all__:
            return globals().setdefault(name, getattr(package, name))
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


# A type checker that saw this would accept any misspelt name.
if not TYPE_CHECKING:
    __getattr__ = _load


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
