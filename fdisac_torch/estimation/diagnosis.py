"""Saying when an answer cannot be trusted."""

import warnings

from torch import Tensor

from fdisac_torch.estimation.results import ModelMismatchWarning

# A sound fit gives about 1. Lower limits warn of plain fading, and higher ones miss a forgotten target.
MISFIT_LIMIT = 3.0


def warn_of_misfit(misfit: Tensor) -> None:
    """Warn once if any item's misfit is above the limit."""
    poor = int((misfit > MISFIT_LIMIT).sum())
    if poor:
        where = "" if misfit.numel() == 1 else f" in {poor} of {misfit.numel()} items, at worst"
        warnings.warn(
            f"the model does not explain the data (misfit{where} {misfit.max():.1f}, where about 1 is expected): "
            "check the number of targets, the calibration, the spacing and the noise power",
            ModelMismatchWarning,
            stacklevel=4,
        )
