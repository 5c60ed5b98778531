"""Dataclasses of tensors that can be cut down to some items of their batch."""

from dataclasses import dataclass, fields, replace
from typing import Self

from torch import Tensor


@dataclass(frozen=True)
class Batch:
    """A dataclass whose tensors all lead with the batch dimension."""

    def take(self, items: Tensor | slice) -> Self:
        """The same for some items of the batch."""
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        return replace(self, **{name: _take(value, items) for name, value in values.items()})


def _take(value: object, items: Tensor | slice) -> object:
    if isinstance(value, Tensor):
        return value[items]
    return value.take(items) if hasattr(value, "take") else value
