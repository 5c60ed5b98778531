"""Users' files. In: a path, and what the file cannot say. Out: a `Capture`, a frame's signals or a calibration."""

from fdisac_torch.captures.calibration import apply_gains, checked_gains, derive_gains, read_gains, serialize_gains
from fdisac_torch.captures.capture import Capture, read_capture
from fdisac_torch.captures.frames import StoredFrame, holds_frame, read_frame
from fdisac_torch.captures.iq import IQ_CHOICES, as_complex
from fdisac_torch.captures.positions import METRES, in_wavelengths, read_positions
from fdisac_torch.captures.recordings import open_recording
from fdisac_torch.captures.stored import Stored
from fdisac_torch.captures.text_files import DECIMAL_MARKS
from fdisac_torch.captures.variables import read_array, reading

__all__ = [
    "DECIMAL_MARKS",
    "IQ_CHOICES",
    "METRES",
    "Capture",
    "Stored",
    "StoredFrame",
    "apply_gains",
    "as_complex",
    "checked_gains",
    "derive_gains",
    "holds_frame",
    "in_wavelengths",
    "open_recording",
    "read_array",
    "read_capture",
    "read_frame",
    "read_gains",
    "read_positions",
    "reading",
    "serialize_gains",
]
