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
from torch import Tensor

from fdisac_torch.estimation.coarse.network import Architecture, CoarseNetwork, VotingNetwork, with_all_features
from fdisac_torch.estimation.coarse.own_network import NetworkClass, OwnNetwork
from fdisac_torch.model import MAX_ANTENNAS, Array, ShapedArray, ShortLived, SignatureModel, checks, distribution_named

FORMAT = "fdisac-torch coarse network"
FORMAT_VERSION = 3  # Version 2 lacks the prior's weight, and version 1 also the last two fields of the domain.
WEIGHTS_NAME = "weights.safetensors"
SHIPPED_WEIGHTS = Path(__file__).with_name(WEIGHTS_NAME)
# The networks that earlier releases shipped, by their format version. Runs that used them resume with them.
EARLIER_WEIGHTS = {name: Path(__file__).with_name(f"weights_{name}.safetensors") for name in ("v1", "v2")}
UNCALIBRATED_WEIGHT = 1.0  # A network from before version 3 is taken at its word.
PRINT_TOLERANCE = 0.01  # This lets positions be rounded to a thousandth of a wavelength.


@dataclass(frozen=True)
class Domain:
    """The scenes that a network is trained on. Pairs are (lowest, highest)."""

    num_antennas: tuple[int, int] = (8, 64)
    max_targets: int = 5
    max_angle_deg: float = 70.0
    max_spread_deg: float = 10.0
    snr_db: tuple[float, float] = (-15.0, 35.0)
    num_snapshots: tuple[int, int] = (16, 20_000)
    max_chain_error_deg: float = 5.0
    distribution: str = "uniform"
    street_share: float = 0.0
    array_print: tuple[float, ...] | None = None  # The one array that it serves, or None for half-wave ULAs.

    def __post_init__(self) -> None:
        limits = {"num_antennas": (2, MAX_ANTENNAS), "snr_db": (-60, 70), "num_snapshots": (1, math.inf)}
        for name, (lowest, highest) in limits.items():
            pair = getattr(self, name)
            if not isinstance(pair, list | tuple) or len(pair) != 2:
                raise ValueError(f"{name} must be [lowest, highest], got {pair!r}")
            checks.finite_number(pair[1], name, checks.finite_number(pair[0], name, lowest), highest)
            object.__setattr__(self, name, tuple(pair))
        checks.whole_number(self.max_targets, "max_targets", 1, 16)
        checks.finite_number(self.max_angle_deg, "max_angle_deg", 1, 85)
        checks.finite_number(self.max_spread_deg, "max_spread_deg", 0, 45)
        checks.finite_number(self.max_chain_error_deg, "max_chain_error_deg", 0, 45)
        checks.finite_number(self.street_share, "street_share", 0, 1)
        distribution_named(self.distribution)

    def check(self, model: SignatureModel, num_targets: int | None, num_snapshots: float) -> None:
        """Refuse what the network was not trained for, with the command that trains one for it."""
        array = model.array
        fewest, most = self.num_antennas
        size = array.half_wave_elements
        name = model.distribution.name
        if array.axes == 2:
            cause = "array: the network does not see elevation"
            setting = None
        elif not self._serves(array):
            served = "the one array that it was trained for" if self.array_print else "half-wavelength ULAs"
            cause = f"array: the network serves {served}"
            if isinstance(array, ShapedArray):
                cause += ", without at_range, over_band, through or noise_covariance"
            setting = _setting_for(array)
        elif not self.array_print and not fewest <= (size or 0) <= most:
            cause = f"array has {size} antennas, not {fewest} to {most} as in the network's training"
            setting = _setting_for(array)
        elif name != self.distribution:
            cause = f"distribution is {name!r}, not {self.distribution!r} as in the network's training"
            setting = f"data.distribution={name}"
        elif num_targets is not None and num_targets > self.max_targets:
            cause = f"num_targets is {num_targets}, not at most {self.max_targets} as in the network's training"
            setting = f"data.max_targets={num_targets}"
        elif num_snapshots < self.num_snapshots[0]:
            cause = (
                f"num_snapshots is {num_snapshots}, not at least {self.num_snapshots[0]} as in the network's training"
            )
            setting = f"'data.num_snapshots=[{num_snapshots},{self.num_snapshots[1]}]'"
        else:
            return
        retrain = f", or pass as weights what this trains: fdisac train {setting}" if setting else ""
        raise ValueError(f'{cause}; use the "fft" coarse stage{retrain}')

    def _serves(self, array: Array) -> bool:
        if self.array_print is None:
            return array.half_wave_elements is not None
        theirs = fingerprint(array)
        return len(theirs) == len(self.array_print) and math.dist(theirs, self.array_print) < PRINT_TOLERANCE


def fingerprint(array: Array) -> tuple[float, ...]:
    """Numbers by which to know an array again: one row of `a aᴴ` at a few angles."""
    low, high = array.field_of_view
    steering = array.response(torch.linspace(low, high, 7, dtype=torch.float64, device="cpu")[1:-1]).cpu()
    return tuple(round(each, 5) for each in torch.view_as_real(steering * steering[:, :1].conj()).flatten().tolist())


def _setting_for(array: Array) -> str | None:
    """How `fdisac train` is told of `array`, or None if it cannot be."""
    if size := array.half_wave_elements:
        return f"'data.num_antennas=[{size},{size}]'"
    # A frame's virtual array changes with the beam, and no key of a training run gives a range, a band or a matrix.
    if isinstance(array, ShortLived | ShapedArray):
        return None
    if array.even_spacing:
        return f"data.spacing={array.even_spacing:g} 'data.num_antennas=[{array.num_antennas},{array.num_antennas}]'"
    return "data.steering_table=FILE" if array.positions is None else "data.positions=FILE"


@dataclass(frozen=True)
class TrainedNetwork:
    """A network with the domain on which it may be used, and the weight of its answer in the objective."""

    network: VotingNetwork
    domain: Domain
    prior_weight: float = UNCALIBRATED_WEIGHT


def serialize_weights(trained: TrainedNetwork) -> bytes:
    """The bytes of a weights file."""
    network = trained.network
    metadata = {
        "format": FORMAT,
        "format_version": str(FORMAT_VERSION),
        "domain": json.dumps(asdict(trained.domain)),
        "prior_weight": str(trained.prior_weight),
    }
    if isinstance(network, CoarseNetwork):
        metadata["architecture"] = json.dumps(asdict(network.architecture))
    else:
        metadata["network"] = str(network.name)
    # The copies part the tensors that a user's module shares among its layers, which safetensors refuses.
    tensors = {name: each.detach().cpu().contiguous().clone() for name, each in network.state_dict().items()}
    return save({name: each.float() if each.is_floating_point() else each for name, each in tensors.items()}, metadata)


def load_weights(
    path: str | os.PathLike[str] | None, device: torch.device, network: NetworkClass | None = None
) -> TrainedNetwork:
    """Read a weights file, or the shipped one for None. Nothing is unpickled, and nothing that it names is imported.

    `network` is the user's class that the weights were trained with, if any.
    """
    file = SHIPPED_WEIGHTS if path is None else Path(path)
    if not file.is_file():
        raise ValueError(f"weights: {file} is not a file")
    return _read(file.absolute(), file.stat().st_mtime_ns, device, network)


@lru_cache(maxsize=4)
def _read(file: Path, _modified_ns: int, device: torch.device, own_class: NetworkClass | None) -> TrainedNetwork:
    metadata, tensors = _open(file, device)
    if "network" in metadata and own_class is None:
        name = metadata["network"]
        raise ValueError(
            f"weights: {file} was trained with a class of your own, {name}, which a file never imports; pass the class "
            f"as network=, or name it as in estimator.network={name} or --network {name}"
        )
    if "network" not in metadata and own_class is not None:
        raise ValueError(f"weights: {file} belongs to the package's own network; give yours, or leave network out")
    if not all(tensor.isfinite().all() for tensor in tensors.values()):
        raise ValueError(f"weights: {file} is damaged: it contains NaN or infinite values")
    network = None if own_class is None else _own_network(file, own_class, tensors).to(device)
    try:
        domain = Domain(**json.loads(metadata["domain"]))
        prior_weight = checks.finite_number(float(metadata.get("prior_weight", UNCALIBRATED_WEIGHT)), "prior_weight", 0)
        network = network or _coarse_network(Architecture(**json.loads(metadata["architecture"])), tensors)
    except (KeyError, IndexError, TypeError, ValueError, RuntimeError):
        raise ValueError(f"weights: {file} is damaged: its tensors and its metadata do not agree") from None
    return TrainedNetwork(network.float().eval().requires_grad_(False), domain, prior_weight)


def _open(file: Path, device: torch.device) -> tuple[dict[str, str], dict[str, Tensor]]:
    try:
        with safe_open(file, "pt") as stored:
            metadata = stored.metadata() or {}
            if metadata.get("format") != FORMAT:
                raise ValueError(f"weights: {file} is a safetensors file, but not one written by fdisac train")
            tensors = {name: stored.get_tensor(name).to(device, copy=True) for name in stored.keys()}  # noqa: SIM118
    except (SafetensorError, OSError) as error:
        raise ValueError(f"weights: {file} is damaged or not a safetensors file ({error})") from None
    if metadata.get("format_version") not in [str(each) for each in range(1, FORMAT_VERSION + 1)]:
        raise ValueError(
            f"weights: {file} has format version {metadata.get('format_version')}, "
            f"and this release reads versions up to {FORMAT_VERSION}; upgrade fdisac-torch"
        )
    return metadata, tensors


def _coarse_network(architecture: Architecture, tensors: dict[str, Tensor]) -> VotingNetwork:
    with torch.device("meta"):  # Nothing is drawn at random, so the caller's generator is left alone.
        network = CoarseNetwork(architecture)
    network.load_state_dict(tensors | {"stem.weight": with_all_features(tensors["stem.weight"])}, assign=True)
    return network


def _own_network(file: Path, own_class: NetworkClass, tensors: dict[str, Tensor]) -> VotingNetwork:
    with torch.random.fork_rng(devices=[]):  # The caller's generator is left alone.
        network = OwnNetwork(own_class)
    try:
        network.load_state_dict(tensors)
    except RuntimeError as error:
        raise ValueError(f"weights: {file} does not fit the network {network.name}: {error}") from None
    return network
