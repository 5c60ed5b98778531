"""The keys of `evaluate` that suit a trained network, whatever it was trained for."""

import math
import shlex
from pathlib import Path
from typing import Any

from fdisac_torch.commands.hydra_app import override
from fdisac_torch.estimation import Domain
from fdisac_torch.model import Array
from fdisac_torch.simulation import SlotFormat

# These describe the default scene of `evaluate`, which needs no keys.
USUAL_ANTENNAS = 16
USUAL_ANGLE_DEG = 20.0


def evaluation_keys(config: dict[str, Any], weights: Path, domain: Domain, array: Array | None) -> list[str]:
    """As a user must type them in a shell. `config` is that of the training, and `array` None for half-wave ULAs."""
    keys = ["estimator=nn", override("estimator.weights", weights)]
    if config["model"]["network"] is not None:
        keys.append(f"estimator.network={config['model']['network']}")
    if domain.distribution != "uniform":
        keys.append(f"scene.distribution={domain.distribution}")
    slot = SlotFormat()
    if domain.num_snapshots[0] > slot.num_snapshots:
        keys.append(f"scene.slot.num_symbols={math.ceil(domain.num_snapshots[0] / slot.num_subcarriers)}")
    return keys + _array_keys(config["data"], domain, array)


def _array_keys(data: dict[str, Any], domain: Domain, array: Array | None) -> list[str]:
    fewest, most = domain.num_antennas
    size = min(max(USUAL_ANTENNAS, fewest), most)
    if array is None or array.even_spacing:
        keys = [f"scene.num_antennas={size}"] if size != USUAL_ANTENNAS else []
        keys += [] if array is None else [f"scene.spacing={array.even_spacing}"]
    elif data["positions"] is not None:
        keys = [override("scene.positions", data["positions"])]
        keys += [f"scene.slot.carrier_hz={data['carrier_hz']}"] if data["carrier_hz"] else []
    else:
        keys = [override("scene.steering_table", data["steering_table"])]
    if array is not None:
        low, high = map(math.degrees, array.field_of_view)
        if not low + 10 < USUAL_ANGLE_DEG < high - 10:
            keys.append(f"scene.targets.0.angle_deg={(low + high) / 2:.1f}")
    # The default users may lie outside another array's view, or be more than it can serve.
    if array is not None or size < 4:
        keys.append(shlex.quote("link.user_angles_deg=[]"))
    return keys
