"""`fdisac sample`."""

import io
from pathlib import Path

import numpy as np

from fdisac_torch.commands.arguments import OneLineParser
from fdisac_torch.files import write_new
from fdisac_torch.model import ULA
from fdisac_torch.simulation import Draws, Scene, Target, even_precoder, simulate_slots

SCENE = Scene(
    ULA(16),
    (
        Target(-25.0, 1.5, range_m=45.0, range_spread_m=3.0, velocity_mps=-2.0),
        Target(15.0, 4.0, range_m=20.0, range_spread_m=4.0, velocity_mps=12.0),
    ),
)


def main(arguments: list[str]) -> None:
    """Write a simulated capture of two targets, to try fdisac estimate on."""
    parser = OneLineParser("fdisac sample", description=main.__doc__)
    parser.add_argument("file", type=Path, help=".npy for snapshots, or .npz for a slot with its transmitted symbols")
    parser.add_argument("--seed", type=int, default=0, help="another draw of rays and noise")
    options = parser.parse_args(arguments)
    if options.file.suffix not in (".npy", ".npz"):
        raise ValueError(f"the file must end in .npy or .npz, got {options.file}")
    if options.seed < 0:
        raise ValueError(f"--seed must not be negative, got {options.seed}")
    slots = simulate_slots(SCENE, even_precoder(SCENE.array.num_antennas), Draws(options.seed, [0]))
    received, transmitted = (each[0].numpy().astype(np.complex64) for each in (slots.received, slots.transmitted))
    content, spacing = io.BytesIO(), SCENE.slot.subcarrier_spacing_hz
    if options.file.suffix == ".npy":
        np.save(content, received.reshape(-1, received.shape[-1]))
    else:
        np.savez(content, received=received, transmitted=transmitted, subcarrier_spacing_hz=spacing)
    write_new(options.file, content.getvalue())
    print(f"Wrote {options.file}: {SCENE.array.num_antennas} antennas, at an SNR of {SCENE.snr_db:g} dB. The truth:")
    for each in SCENE.targets:
        print(
            f"  angle {each.angle_deg:g} deg, spread {each.spread_deg:g} deg, range {each.range_m:g} m, range spread "
            f"{each.range_spread_m:g} m, Doppler {2 * each.velocity_mps / SCENE.slot.wavelength_m:.0f} Hz"
        )
