"""From the errors of all trials to the figures of a table. No trial is dropped."""

import numpy as np
from torch import Tensor

from fdisac_torch.estimation import MISFIT_LIMIT
from fdisac_torch.experiments.methods import Answer

RESAMPLES = 1000  # of the bootstrap: 25 fall in each tail of a 95% interval


def matched_errors(answer: Answer, angle_deg: Tensor, spread_deg: Tensor) -> dict[str, list]:
    """Each trial's errors against the truth [K], as lists.

    On a line, pairing both by rising angle is the assignment of least squared error. A missing estimate is scored
    as a point at the edge of the field of view.
    """
    found, order = answer.angle_deg.nan_to_num(90.0).sort(-1)
    angle, truth_order = angle_deg.sort()
    return {
        "angle": (found - angle).tolist(),
        "spread": (answer.spread_deg.nan_to_num(0.0).gather(-1, order) - spread_deg[truth_order]).tolist(),
        "iterations": answer.iterations.tolist(),
        "misfit": answer.misfit.tolist(),
    }


def rmse(errors: np.ndarray) -> np.ndarray:
    """The paper's measure for `errors` [..., trials, K]: each target's RMSE, averaged over the targets."""
    return np.sqrt(np.square(errors).mean(-2)).mean(-1)


def score(trials: dict[str, list], outlier_deg: float) -> dict[str, float]:
    """RMSE with its 95% bootstrap interval, bias, and the shares of outliers and of warnings."""
    count = len(trials["angle"])
    resampled = np.random.default_rng(0).integers(0, count, (RESAMPLES, count))
    row: dict[str, float] = {"trials": count}
    for name in ("angle", "spread"):
        errors = np.array(trials[name])
        low, high = np.quantile([rmse(errors[chosen]) for chosen in resampled], [0.025, 0.975])
        values = {"rmse": rmse(errors), "rmse_low": low, "rmse_high": high, "bias": errors.mean()}
        row |= {f"{name}_{key}_deg": float(value) for key, value in values.items()}
    return row | {
        "outlier_share": float((np.abs(trials["angle"]) > outlier_deg).any(-1).mean()),
        "misfit_share": float(np.mean(np.array(trials["misfit"]) > MISFIT_LIMIT)),
        "iterations": float(np.mean(trials["iterations"])),
    }
