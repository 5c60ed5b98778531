"""An array that is given by a table of measured steering vectors."""

from fdisac_torch.captures.variables import PathLike, read_array
from fdisac_torch.model import MeasuredArray


def read_steering_table(source: PathLike) -> MeasuredArray:
    """The array of a file with `angle_deg` [A] and `steering` [A, N]."""
    angles, table = (read_array(source, name) for name in ("angle_deg", "steering"))
    return MeasuredArray(angles, table if table.shape[:1] == angles.shape else table.T)
