"""`fdisac sample`."""

import io
from pathlib import Path
from typing import Any

import numpy as np

from fdisac_torch.commands.arguments import OneLineParser
from fdisac_torch.files import write_new
from fdisac_torch.model import ULA
from fdisac_torch.simulation import Draws, Scene, SlotFormat, Target, even_precoder, simulate_slots

SCENE = Scene(
    ULA(16),
    (
        Target(-25.0, 1.5, range_m=45.0, range_spread_m=3.0, velocity_mps=-2.0),
        Target(15.0, 4.0, range_m=20.0, range_spread_m=4.0, velocity_mps=12.0),
    ),
)
STREET = Scene(
    ULA(16),
    (
        Target(
            -28.0,
            1.5,
            range_m=14.0,
            range_spread_m=0.4,
            velocity_mps=1.4,
            velocity_spread_mps=1.0,
            relative_power_db=-6.0,
        ),
        Target(4.0, 2.0, range_m=46.0, range_spread_m=2.0, velocity_mps=-12.0, relative_power_db=-8.0),
        Target(20.0, 3.0, range_m=30.0, range_spread_m=2.0, velocity_mps=10.0),
    ),
    snr_db=0.0,
    slot=SlotFormat(num_symbols=32, symbol_stride=14),
    reciprocal=True,
    clutter_db=30.0,
    leakage_db=40.0,
    chain_error_deg=1.0,
)


def main(arguments: list[str]) -> None:
    """Write a simulated capture of two targets, to try fdisac estimate on."""
    parser = OneLineParser("fdisac sample", description=main.__doc__)
    parser.add_argument("file", type=Path, help=".npy for snapshots, or .npz for a slot with its transmitted symbols")
    parser.add_argument("--seed", type=int, default=0, help="another draw of rays and noise")
    parser.add_argument(
        "--street", action="store_true", help="a walker and two cars among clutter and leakage, as .npz"
    )
    options = parser.parse_args(arguments)
    scene = STREET if options.street else SCENE
    if options.street and options.file.suffix != ".npz":
        raise ValueError(f"a street needs both signals, so the file must end in .npz, got {options.file}")
    if options.file.suffix not in (".npy", ".npz"):
        raise ValueError(f"the file must end in .npy or .npz, got {options.file}")
    if options.seed < 0:
        raise ValueError(f"--seed must not be negative, got {options.seed}")
    slots = simulate_slots(scene, even_precoder(scene.array.num_antennas), Draws(options.seed, [0]))
    received, transmitted = (each[0].numpy().astype(np.complex64) for each in (slots.received, slots.transmitted))
    content = io.BytesIO()
    if options.file.suffix == ".npy":
        np.save(content, received.reshape(-1, received.shape[-1]))
    else:
        np.savez(content, received=received, transmitted=transmitted, **_stated(scene))
    write_new(options.file, content.getvalue())
    print(f"Wrote {options.file}: {scene.array.num_antennas} antennas, at an SNR of {scene.snr_db:g} dB. The truth:")
    for each in scene.targets:
        print(
            f"  angle {each.angle_deg:g} deg, spread {each.spread_deg:g} deg, range {each.range_m:g} m, range spread "
            f"{each.range_spread_m:g} m, Doppler {2 * each.velocity_mps / scene.slot.wavelength_m:.0f} Hz, "
            f"{each.velocity_mps:g} m/s"
        )


def _stated(scene: Scene) -> dict[str, Any]:
    """What the file says of the radio, so that no flag has to."""
    names = ("subcarrier_spacing_hz", "symbol_duration_s", "carrier_hz")
    return {name: getattr(scene.slot, name) for name in names} | {"reciprocal": scene.reciprocal}
