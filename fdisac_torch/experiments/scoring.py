"""From the errors of all trials to the figures of a table. No trial is dropped."""

import numpy as np
import torch
from scipy.optimize import linear_sum_assignment
from torch import Tensor

from fdisac_torch.estimation import MISFIT_LIMIT
from fdisac_torch.experiments.methods import Answer

RESAMPLES = 1000  # Of so many bootstrap samples, 25 fall in each tail of a 95% interval.
TIE_BREAK = 1e-6  # Among outliers, the nearer estimate wins.


def assigned_errors(found: np.ndarray, truth: np.ndarray, outlier_deg: float) -> np.ndarray:
    """The errors [K, 2] in angle and spread of `truth` [K, 2], under the best assignment of `found` [K or more, 2].

    A pair costs its squared error in angle, but no more than an outlier does. Without that cap, one lost target would
    push its neighbours onto each other's estimates, and so spoil them all.
    """
    errors = found - truth[:, None]
    errors[..., 0] = (errors[..., 0] + 180) % 360 - 180
    squares = np.square(errors[..., 0])
    return errors[linear_sum_assignment(squares.clip(max=outlier_deg**2) + TIE_BREAK * squares)]


def matched_errors(answer: Answer, angle_deg: Tensor, spread_deg: Tensor, outlier_deg: float) -> dict[str, list]:
    """Each trial's errors against the truth [K], as lists. A missing estimate is scored as a point at 90°."""
    found = torch.stack([answer.angle_deg.nan_to_num(90.0), answer.spread_deg.nan_to_num(0.0)], -1).numpy(force=True)
    truth = torch.stack([angle_deg, spread_deg], -1).numpy(force=True)
    errors = np.array([assigned_errors(each, truth, outlier_deg) for each in found])
    return {
        "angle": errors[..., 0].tolist(),
        "spread": errors[..., 1].tolist(),
        "iterations": answer.iterations.tolist(),
        "misfit": answer.misfit.tolist(),
    }


def rmse(errors: np.ndarray) -> np.ndarray:
    """The paper's measure for `errors` [..., trials, K]: each target's RMSE, averaged over the targets."""
    return np.sqrt(np.square(errors).mean(-2)).mean(-1)


def score(trials: dict[str, list], outlier_deg: float) -> dict[str, float]:
    """The RMSE of all trials with its 95% bootstrap interval, that of the inliers, the bias, and some shares."""
    count = len(trials["angle"])
    resampled = np.random.default_rng(0).integers(0, count, (RESAMPLES, count))
    is_outlier = (np.abs(trials["angle"]) > outlier_deg).any(-1)
    row: dict[str, float] = {"trials": count}
    for name in ("angle", "spread"):
        errors = np.array(trials[name])
        low, high = np.quantile([rmse(errors[chosen]) for chosen in resampled], [0.025, 0.975])
        values = {"rmse": rmse(errors), "rmse_low": low, "rmse_high": high, "bias": errors.mean()}
        values["inlier_rmse"] = np.nan if is_outlier.all() else rmse(errors[~is_outlier])
        row |= {f"{name}_{key}_deg": float(value) for key, value in values.items()}
    return row | {
        "outlier_share": float(is_outlier.mean()),
        "misfit_share": float(np.mean(np.array(trials["misfit"]) > MISFIT_LIMIT)),
        "iterations": float(np.mean(trials["iterations"])),
    }
