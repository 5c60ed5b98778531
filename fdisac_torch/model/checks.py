"""Argument checks shared by the public functions. Each error names the argument and the cause."""

import cmath
import math
import numbers
from collections.abc import Collection
from typing import Any, TypeAlias

import numpy as np
import torch
from torch import Tensor

ArrayLike: TypeAlias = Any  # It may be a tensor, a NumPy array, a nested list or a number.

# Loose enough for single precision and for text files with five digits.
MATRIX_TOLERANCE = 1e-4


def device_of(*values: object) -> torch.device:
    """The device of the first tensor among `values`, or the CPU."""
    return next((value.device for value in values if isinstance(value, Tensor)), torch.device("cpu"))


def as_tensor(value: ArrayLike, name: str) -> Tensor:
    """`value` as a tensor of its own precision, sharing its memory where possible."""
    if isinstance(value, Tensor):
        if value.device.type == "mps":
            raise ValueError(f"{name} is on a device that has no float64, which the model needs; give {name}.cpu()")
        return value
    try:
        if isinstance(value, list | tuple) and value and all(isinstance(item, Tensor) for item in value):
            return torch.stack(list(value))
        array = np.asarray(value)
        if not (array.flags.writeable and array.dtype.isnative and min(array.strides, default=0) >= 0):
            array = array.astype(array.dtype.newbyteorder("="), order="C")
        return torch.from_numpy(array)
    except (TypeError, ValueError, RuntimeError):
        raise ValueError(f"{name} must be a rectangular array of numbers, got {type(value).__name__}") from None


def complex_tensor(value: ArrayLike, name: str, device: torch.device | None = None) -> Tensor:
    """`value` as a finite complex128 tensor."""
    return _finite(as_tensor(value, name).to(device, torch.complex128).resolve_conj(), name)


def real_tensor(value: ArrayLike, name: str, device: torch.device | None = None) -> Tensor:
    """`value` as a finite float64 tensor."""
    tensor = as_tensor(value, name)
    if tensor.is_complex():
        raise ValueError(f"{name} must be real, got complex values")
    return _finite(tensor.to(device, torch.float64), name)


def _finite(tensor: Tensor, name: str) -> Tensor:
    if not cmath.isfinite(tensor.detach().sum().item()):
        raise ValueError(f"{name} contains NaN or infinite values")
    return tensor


def power_tensor(value: ArrayLike, name: str, device: torch.device | None = None) -> Tensor:
    """`value` as a float64 tensor of linear powers."""
    power = real_tensor(value, name, device)
    if (power <= 0).any():
        raise ValueError(
            f"{name} must be a positive linear power, got {power.min().item():g}; "
            "if that is in dB, convert it with 10 ** (dB / 10)"
        )
    return power


def angles_and_spreads(angle_deg: ArrayLike, spread_deg: ArrayLike, device: torch.device) -> tuple[Tensor, Tensor]:
    """Angles and spreads in radians, broadcast against each other."""
    angle, spread = real_tensor(angle_deg, "angle_deg", device), real_tensor(spread_deg, "spread_deg", device)
    if (spread < 0).any():
        raise ValueError(f"spread_deg must not be negative, got {spread.min().item():g}")
    shape = common_shape(angle_deg=angle.shape, spread_deg=spread.shape)
    return angle.deg2rad().expand(shape), spread.deg2rad().expand(shape)


def common_shape(**shapes: tuple[int, ...]) -> tuple[int, ...]:
    """The shape that the named batch shapes broadcast to."""
    try:
        return np.broadcast_shapes(*shapes.values())
    except ValueError:
        listed = ", ".join(f"{name} {list(shape)}" for name, shape in shapes.items())
        raise ValueError(f"the batch shapes do not match: {listed}") from None


def square_matrices(value: ArrayLike, name: str, size: int | None = None) -> Tensor:
    """`value` as a tensor [..., N, N], with only its shape checked."""
    matrix = as_tensor(value, name)
    if matrix.ndim < 2 or matrix.shape[-1] != matrix.shape[-2]:
        raise ValueError(f"{name} must be square, [..., N, N], got shape {list(matrix.shape)}")
    if size is not None and matrix.shape[-1] != size:
        raise ValueError(f"{name} is {matrix.shape[-1]} x {matrix.shape[-1]}, but the array has {size} antennas")
    return matrix


def covariance_matrices(
    value: ArrayLike, name: str, size: int | None = None, device: torch.device | None = None
) -> Tensor:
    """`value` as non-zero, Hermitian, positive semi-definite complex128 matrices [..., N, N]."""
    matrix = complex_tensor(square_matrices(value, name, size), name, device)
    peak = _largest_part(matrix.detach())
    if not peak.all():
        raise ValueError(f"{name} is all zero")
    scaled = matrix.detach() / peak[..., None, None]
    if (_largest_part(scaled - scaled.mH) > MATRIX_TOLERANCE).any():
        raise ValueError(f"{name} is not Hermitian; a covariance is the mean of y @ y.conj().T")
    scaled.diagonal(dim1=-2, dim2=-1).add_(MATRIX_TOLERANCE * matrix.shape[-1])
    if torch.linalg.cholesky_ex(scaled).info.any():
        raise ValueError(f"{name} is not positive semi-definite: it has a negative eigenvalue")
    return (matrix + matrix.mH) / 2


def _largest_part(matrix: Tensor) -> Tensor:
    return torch.view_as_real(matrix).abs().amax((-3, -2, -1))


def whole_number(value: Any, name: str, lowest: int, highest: int | None = None) -> int:
    """`value` as an int from `lowest` to `highest`."""
    number = _scalar(value)
    if isinstance(number, bool) or not isinstance(number, numbers.Real) or not float(number).is_integer():
        raise ValueError(f"{name} must be a whole number, got {value!r}")
    whole = int(float(number))
    if whole < lowest or (highest is not None and whole > highest):
        allowed = f"at least {lowest}" if highest is None else f"from {lowest} to {highest}"
        raise ValueError(f"{name} must be {allowed}, got {whole}")
    return whole


def finite_number(value: Any, name: str, lowest: float = -math.inf, highest: float = math.inf) -> float:
    """`value` as a finite float from `lowest` to `highest`."""
    number = _scalar(value)
    if isinstance(number, bool) or not isinstance(number, numbers.Real) or not math.isfinite(number):
        raise ValueError(f"{name} must be a finite number, got {value!r}")
    if not lowest <= float(number) <= highest:
        allowed = f"at least {lowest:g}" if highest == math.inf else f"from {lowest:g} to {highest:g}"
        raise ValueError(f"{name} must be {allowed}, got {float(number):g}")
    return float(number)


def positive_number(value: Any, name: str) -> float:
    """`value` as a finite float above zero."""
    number = finite_number(value, name)
    if number <= 0:
        raise ValueError(f"{name} must be positive, got {number:g}")
    return number


def _scalar(value: Any) -> Any:
    return value.item() if isinstance(value, Tensor | np.ndarray) and math.prod(value.shape) == 1 else value


def one_of(value: object, name: str, choices: Collection[object]) -> None:
    """Refuse a `value` that is not among `choices`."""
    if value not in list(choices):
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, got {value!r}")


def usable_device(name: Any) -> torch.device:
    """The device called `name`, if it has the double precision that the model needs."""
    if str(name).startswith("mps"):
        raise ValueError(f"device {name!r} has no float64, which the model needs; use cpu or cuda")
    try:
        return torch.zeros(1, dtype=torch.complex128, device=str(name)).device
    except (RuntimeError, AssertionError, TypeError, ImportError) as error:
        raise ValueError(f"device {name!r} cannot be used: {str(error).splitlines()[0][:200]}") from None
