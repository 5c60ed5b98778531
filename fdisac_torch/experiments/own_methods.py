"""A user's own estimator in an experiment, named as `module.function`."""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

from fdisac_torch.model import checks
from fdisac_torch.own_code import load_own


def own_method(name: str) -> Callable[..., Any]:
    """The function that `experiment.compare` names."""
    return load_own(name, "experiment.compare")


def run_own(name: str, covariance: Tensor, known: dict[str, Any]) -> tuple[Tensor, Tensor]:
    """Angles and spreads [B, K] in degrees. The function gets copies, so that it cannot change the others' trials."""
    copies = {key: value.clone() if isinstance(value, Tensor) else value for key, value in known.items()}
    found, count = own_method(name)(covariance.clone(), **copies), known["num_targets"]
    columns = (
        found
        if isinstance(found, tuple | list)
        else [getattr(found, each, None) for each in ("angle_deg", "spread_deg")]
    )
    if len(columns) == 2 and all(each is not None for each in columns):
        angle, spread = (checks.as_tensor(each, name).detach().to(covariance.device, torch.float64) for each in columns)
        angle, spread = (each[:, None] if each.ndim == 1 else each for each in (angle, spread))
        if (
            angle.shape == spread.shape
            and angle.ndim == 2
            and len(angle) == len(covariance)
            and angle.shape[1] <= count
        ):
            angle, spread = (
                torch.nn.functional.pad(each, (0, count - each.shape[1]), value=torch.nan) for each in (angle, spread)
            )
            return angle, spread
    raise ValueError(
        f"{name} must return angle_deg and spread_deg, as fields or as a pair, each [{len(covariance)}, {count}]"
    )
