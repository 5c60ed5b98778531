"""The network's weights file: safetensors, with a format version, the architecture and the training domain."""

import json
import math
import os
from dataclasses import asdict, dataclass
from functools import lru_cache
from pathlib import Path

import torch
from safetensors import SafetensorError, safe_open
from safetensors.torch import save

from fdisac_torch.estimation.coarse.network import Architecture, CoarseNetwork
from fdisac_torch.model import MAX_ANTENNAS, SignatureModel, checks, distribution_named

FORMAT = "fdisac-torch coarse network"
FORMAT_VERSION = 1
WEIGHTS_NAME = "weights.safetensors"
SHIPPED_WEIGHTS = Path(__file__).with_name(WEIGHTS_NAME)


@dataclass(frozen=True)
class Domain:
    """The scenes that a network is trained on. Pairs are (lowest, highest). Arrays are half-wavelength ULAs."""

    num_antennas: tuple[int, int] = (8, 64)
    max_targets: int = 5
    max_angle_deg: float = 70.0
    max_spread_deg: float = 10.0
    snr_db: tuple[float, float] = (-15.0, 35.0)
    num_snapshots: tuple[int, int] = (16, 20_000)
    max_chain_error_deg: float = 5.0
    distribution: str = "uniform"

    def __post_init__(self) -> None:
        limits = {"num_antennas": (4, MAX_ANTENNAS), "snr_db": (-60, 70), "num_snapshots": (1, math.inf)}
        for name, (lowest, highest) in limits.items():
            pair = getattr(self, name)
            if not isinstance(pair, list | tuple) or len(pair) != 2:
                raise ValueError(f"{name} must be [lowest, highest], got {pair!r}")
            checks.finite_number(pair[1], name, checks.finite_number(pair[0], name, lowest), highest)
            object.__setattr__(self, name, tuple(pair))
        checks.whole_number(self.max_targets, "max_targets", 1)
        checks.finite_number(self.max_angle_deg, "max_angle_deg", 1, 85)
        checks.finite_number(self.max_spread_deg, "max_spread_deg", 0, 45)
        checks.finite_number(self.max_chain_error_deg, "max_chain_error_deg", 0, 45)
        distribution_named(self.distribution)

    def check(self, model: SignatureModel, num_targets: int | None, num_snapshots: int) -> None:
        """Refuse what the network was not trained for."""
        array, (fewest, most) = model.array, self.num_antennas
        if not math.isclose(array.even_spacing or 0, 0.5, rel_tol=1e-6):
            raise ValueError('array: the network serves half-wavelength ULAs only; use the "fft" coarse stage')
        if not fewest <= array.num_antennas <= most:
            cause, key = f"array has {array.num_antennas} antennas, not {fewest} to {most}", "num_antennas"
        elif model.distribution.name != self.distribution:
            cause, key = f"distribution is {model.distribution.name!r}, not {self.distribution!r}", "distribution"
        elif num_targets is not None and num_targets > self.max_targets:
            cause, key = f"num_targets is {num_targets}, not at most {self.max_targets}", "max_targets"
        elif num_snapshots < self.num_snapshots[0]:
            cause, key = f"num_snapshots is {num_snapshots}, not at least {self.num_snapshots[0]}", "num_snapshots"
        else:
            return
        raise ValueError(
            f'{cause} as in the network\'s training; use the "fft" coarse stage, or retrain with another data.{key}'
        )


@dataclass(frozen=True)
class TrainedNetwork:
    """A network with the domain on which it may be used."""

    network: CoarseNetwork
    domain: Domain


def serialize_weights(trained: TrainedNetwork) -> bytes:
    """The bytes of a weights file."""
    metadata = {
        "format": FORMAT,
        "format_version": str(FORMAT_VERSION),
        "architecture": json.dumps(asdict(trained.network.architecture)),
        "domain": json.dumps(asdict(trained.domain)),
    }
    return save({name: value.detach().cpu() for name, value in trained.network.state_dict().items()}, metadata)


def load_weights(path: str | os.PathLike[str] | None, device: torch.device) -> TrainedNetwork:
    """Read a weights file, or the shipped one for None. Nothing is unpickled."""
    file = SHIPPED_WEIGHTS if path is None else Path(path)
    if not file.is_file():
        raise ValueError(f"weights: {file} is not a file")
    return _read(file.absolute(), file.stat().st_mtime_ns, device)


@lru_cache(maxsize=4)
def _read(file: Path, _modified_ns: int, device: torch.device) -> TrainedNetwork:
    try:
        with safe_open(file, "pt") as stored:
            metadata = stored.metadata() or {}
            if metadata.get("format") != FORMAT:
                raise ValueError(f"weights: {file} is a safetensors file, but not one written by fdisac train")
            tensors = {name: stored.get_tensor(name).to(device, copy=True) for name in stored.keys()}  # noqa: SIM118
    except (SafetensorError, OSError) as error:
        raise ValueError(f"weights: {file} is damaged or not a safetensors file ({error})") from None
    if metadata.get("format_version") != str(FORMAT_VERSION):
        raise ValueError(
            f"weights: {file} has format version {metadata.get('format_version')}, "
            f"and this release reads version {FORMAT_VERSION}; upgrade fdisac-torch"
        )
    try:
        domain = Domain(**json.loads(metadata["domain"]))
        with torch.device("meta"):  # no random initialisation, so the caller's generator is left alone
            network = CoarseNetwork(Architecture(**json.loads(metadata["architecture"])))
        network.load_state_dict(tensors, assign=True)
    except (KeyError, TypeError, ValueError, RuntimeError):
        raise ValueError(f"weights: {file} is damaged: its tensors and its metadata do not agree") from None
    if not all(tensor.isfinite().all() for tensor in tensors.values()):
        raise ValueError(f"weights: {file} is damaged: it contains NaN or infinite values")
    return TrainedNetwork(network.float().eval().requires_grad_(False), domain)
