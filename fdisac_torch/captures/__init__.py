"""Users' files. In: a path, and what the file cannot say. Out: a `Capture`, a frame's signals or a calibration."""

from fdisac_torch.captures.calibration import apply_gains, checked_gains, derive_gains, read_gains, serialize_gains
from fdisac_torch.captures.capture import Capture, read_capture
from fdisac_torch.captures.iq import LAYOUTS, as_complex
from fdisac_torch.captures.slots import StoredSlot, read_slot
from fdisac_torch.captures.stored import Stored
from fdisac_torch.captures.text_files import DECIMAL_MARKS
from fdisac_torch.captures.variables import read_array, reading

__all__ = [
    "DECIMAL_MARKS",
    "LAYOUTS",
    "Capture",
    "Stored",
    "StoredSlot",
    "apply_gains",
    "as_complex",
    "checked_gains",
    "derive_gains",
    "read_array",
    "read_capture",
    "read_gains",
    "read_slot",
    "reading",
    "serialize_gains",
]
