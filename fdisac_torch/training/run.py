"""One training run: its folder, checkpoints, log, learning curve and weights."""

import csv
import io
import logging
import pickle
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import lightning
import torch
from lightning.pytorch.callbacks import TQDMProgressBar
from lightning.pytorch.utilities.exceptions import MisconfigurationException
from lightning.pytorch.utilities.warnings import PossibleUserWarning

from fdisac_torch.estimation import WEIGHTS_NAME, Architecture, Domain, TrainedNetwork, serialize_weights
from fdisac_torch.files import write_atomically
from fdisac_torch.plotting import image_bytes, panels, plain_log_labels
from fdisac_torch.training.module import CoarseTraining, Recipe

CHECKPOINT_NAME = "last.ckpt"
METRICS = ("loss", "angle_rmse_deg", "spread_rmse_deg")


class Progress(lightning.Callback):
    """After each epoch: a checkpoint, the log and the curve. The log lives in the checkpoint, so it resumes whole."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.rows: list[dict[str, float]] = []

    def state_dict(self) -> dict[str, Any]:
        return {"rows": self.rows}

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        self.rows = state_dict["rows"]

    def on_train_epoch_end(self, trainer: lightning.Trainer, pl_module: lightning.LightningModule) -> None:
        if self.rows and self.rows[-1]["step"] == trainer.global_step:
            return  # on resuming, Lightning ends the saved epoch once more
        metrics = {name: float(trainer.callback_metrics[name]) for name in METRICS}
        self.rows.append({"step": trainer.global_step, **metrics})
        partial = self.folder / f".{CHECKPOINT_NAME}"
        trainer.save_checkpoint(partial, weights_only=False)
        if trainer.is_global_zero:
            partial.replace(self.folder / CHECKPOINT_NAME)
            self.write_log()

    def write_log(self) -> None:
        text = io.StringIO()
        writer = csv.DictWriter(text, ("step", *METRICS), lineterminator="\n")
        writer.writeheader()
        writer.writerows(self.rows)
        write_atomically(self.folder / "metrics.csv", text.getvalue())

        steps = [row["step"] for row in self.rows]
        figure, (loss, error) = panels(2)
        loss.plot(steps, [row["loss"] for row in self.rows], ".-")
        loss.set(xlabel="step", ylabel="mean loss", title="Training, on synthetic covariances")
        for name in ("angle", "spread"):
            error.semilogy(steps, [row[f"{name}_rmse_deg"] for row in self.rows], ".-", label=name)
        error.set(xlabel="step", ylabel="RMSE (°)", title="Validation, on ray-level slots, before refinement")
        error.legend()
        plain_log_labels(error.yaxis)
        write_atomically(self.folder / "learning_curve.png", image_bytes(figure))


def train(
    architecture: Architecture, domain: Domain, recipe: Recipe, folder: Path, hardware: Mapping[str, Any]
) -> Path | None:
    """Train, resuming from the checkpoint in `folder` if there is one. `hardware` goes to `lightning.Trainer`.

    Returns the path of the weights, or None in every process but the first.
    """
    logging.getLogger("lightning.pytorch.utilities.rank_zero").setLevel(logging.WARNING)
    torch.manual_seed(recipe.seed)
    progress = Progress(folder)
    try:
        trainer = lightning.Trainer(
            max_steps=recipe.max_steps,
            callbacks=[progress, TQDMProgressBar(refresh_rate=10)],
            gradient_clip_val=5.0,
            reload_dataloaders_every_n_epochs=1,
            use_distributed_sampler=False,
            num_sanity_val_steps=0,
            logger=False,
            enable_checkpointing=False,
            enable_model_summary=False,
            **hardware,
        )
    except (MisconfigurationException, TypeError, ValueError) as error:
        raise ValueError(f"trainer: {error}") from None
    module = CoarseTraining(architecture, domain, recipe)
    checkpoint = folder / CHECKPOINT_NAME
    if checkpoint.exists():
        _check_resumable(checkpoint, recipe.max_steps)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*does not have many workers", PossibleUserWarning)
        warnings.filterwarnings("ignore", ".*LeafSpec")  # Lightning's use of a deprecated torch name
        trainer.fit(module, ckpt_path=checkpoint if checkpoint.exists() else None, weights_only=True)
    if not trainer.is_global_zero:
        return None
    progress.write_log()
    write_atomically(folder / WEIGHTS_NAME, serialize_weights(TrainedNetwork(module.network, domain)))
    return folder / WEIGHTS_NAME


def _check_resumable(checkpoint: Path, max_steps: int) -> None:
    try:
        step = torch.load(checkpoint, map_location="cpu", weights_only=True)["global_step"]
    except (RuntimeError, KeyError, IndexError, EOFError, OSError, pickle.UnpicklingError):
        raise ValueError(f"{checkpoint} is damaged or not a checkpoint; remove it to start again") from None
    if step > max_steps:
        raise ValueError(f"trainer.max_steps is {max_steps}, but {checkpoint} is already at step {step}")
    print(f"Resuming from step {step} of {max_steps}.")
