"""Dataclasses of tensors that can be cut down to some items of their batch."""

from dataclasses import dataclass
from typing import Self

from torch import Tensor


@dataclass(frozen=True)
class Batch:
    """A dataclass whose tensors all lead with the batch dimension."""

    def take(self, items: Tensor | slice) -> Self:
        """The same for some items of the batch."""
        return type(self)(*[_take(getattr(self, name), items) for name in self.__dataclass_fields__])


def _take(value: object, items: Tensor | slice) -> object:
    if isinstance(value, Tensor):
        return value[items]
    return value.take(items) if hasattr(value, "take") else value
