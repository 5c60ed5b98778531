"""Lightning's loggers by name."""

from pathlib import Path

from lightning.pytorch import loggers

from fdisac_torch.model import checks

# These keep their files in the run's folder. Each start of the run adds a version there.
LOCAL_LOGGERS = {"tensorboard": loggers.TensorBoardLogger, "csv": loggers.CSVLogger}


def logger_named(name: str, folder: Path) -> loggers.Logger:
    """The logger that writes to `folder / name`."""
    checks.one_of(name, "trainer.logger", LOCAL_LOGGERS)
    try:
        return LOCAL_LOGGERS[name](folder, name=name)
    except ImportError:
        raise ValueError(
            'trainer.logger=tensorboard needs TensorBoard: pip install "fdisac-torch[tensorboard]"'
        ) from None
