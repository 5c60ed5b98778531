"""`fdisac calibrate`."""

from pathlib import Path

from fdisac_torch.captures import derive_gains, serialize_gains
from fdisac_torch.commands.arguments import OneLineParser
from fdisac_torch.commands.capture_options import add_capture_options, array_of, capture_of, described_array, name_of
from fdisac_torch.files import require_free, write_new


def main(arguments: list[str]) -> None:
    """Derive each antenna's complex gain from a capture of one point reflector at a known angle."""
    parser = OneLineParser("fdisac calibrate", description=main.__doc__)
    parser.add_argument("--angle", type=float, required=True, metavar="DEG", help="of the reflector, from broadside")
    parser.add_argument("--output", type=Path, required=True, metavar="OUT.json", help="the calibration to write")
    add_capture_options(parser)
    options = parser.parse_args(arguments)
    if options.output.suffix.lower() != ".json":
        raise ValueError(f"--output must end in .json, got {options.output}")
    require_free(options.output)
    array = described_array(options, options.carrier)
    capture = capture_of(options, array.num_antennas if array else None)
    array = array_of(options, array, capture)
    # Gains are stored in the recording's own sign convention, and applied before any change of it.
    covariance = capture.covariance.conj() if options.opposite_sign else capture.covariance
    gains = derive_gains(covariance, options.angle, array=array)
    gains = gains.conj_physical() if options.opposite_sign else gains
    write_new(options.output, serialize_gains(gains))
    levels, phases = 20 * gains.abs().log10(), gains.angle().rad2deg()
    print(f"{name_of(options)}: {capture.description}")
    print(f"Gains span {levels.min():.1f} to {levels.max():.1f} dB, and {phases.min():.0f} to {phases.max():.0f} deg.")
    print(f"Use them with: fdisac estimate FILE --calibration {options.output}")
