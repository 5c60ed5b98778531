"""What `compile=True` runs: Numba kernels for the inner loops of the estimator, on one covariance at a time.

They hold no rule or constant of their own, and tests/estimation/test_kernels.py holds them to the torch path.
Nothing else imports Numba, and this package does so only when it is asked for kernels.
"""

import functools
import importlib
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import replace

from fdisac_torch.estimation.backend import replaced_by
from fdisac_torch.estimation.causes import CompileWarning
from fdisac_torch.estimation.observation import Observation
from fdisac_torch.model import DISTRIBUTIONS


@contextmanager
def with_kernels(observation: Observation) -> Iterator[Observation]:
    """Use the kernels in this thread. If they do not cover `observation`, torch runs, with one warning a process."""
    model = observation.model
    if model.layout.axes > 1:
        reason = "its kernels cover line arrays, and this array also measures elevation"
    elif model.array.is_wideband:
        reason = "its kernels cover one frequency, and this array has a band"
    elif DISTRIBUTIONS.get(model.distribution.name) is not model.distribution:
        reason = "its kernels have no closed form for a distribution of your own"
    elif observation.scale.device.type != "cpu":
        reason = "its kernels run on the CPU"
    elif not _has_numba():
        reason = 'it needs Numba: pip install "fdisac-torch[kernels]"'
    else:
        from fdisac_torch.estimation.kernels import bridge
        from fdisac_torch.estimation.kernels.jit import one_blas_thread

        # BLAS uses one thread for smaller matrices anyway.
        with replaced_by(bridge), one_blas_thread() if observation.num_antennas > 16 else nullcontext():
            # Under a shared beam, every part of the batch has the same model, and so the same maps already.
            yield observation if len(model.gain) == 1 else replace(observation, model=model.with_few_rays())
        return
    warn_uncovered(reason)
    yield observation


@functools.cache
def warn_uncovered(reason: str) -> None:
    """Say once why `compile=True` gives the plain answer."""
    warnings.warn(f"compile=True gives the plain answer, since {reason}", CompileWarning, stacklevel=2)


@functools.cache
def _has_numba() -> bool:
    try:
        importlib.import_module("numba")
        importlib.import_module("threadpoolctl")
    except ImportError:
        return False
    return True


__all__ = ["warn_uncovered", "with_kernels"]
