"""`compile=True`: the same functions, traced once on tensors of a fixed shape and passed through `torch.compile`.

A function marked `@compilable` runs as it stands, except inside `with compiled(...)`. There its batch goes through
one graph in blocks of a fixed size, so another batch size needs no new graph. Torch keeps the graphs on disk.
"""

import functools
import logging
import math
import threading
import warnings
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import is_dataclass
from typing import Any, TypeVar, cast

import torch
from cachetools import LRUCache
from torch import Tensor

BLOCK = 50  # items. Fewer cost more calls, and more are wasted on the few that converge last
MAX_GRAPHS = 128  # in memory: up to nine for each array and number of targets
TRACING = -1

Function = TypeVar("Function", bound=Callable[..., Any])

_log = logging.getLogger("fdisac_torch")
_block: ContextVar[int] = ContextVar("block", default=0)
_graphs: LRUCache[Any, "_Graph | None"] = LRUCache(MAX_GRAPHS)
_lock = threading.RLock()  # a graph has one set of input buffers, and tracing is not thread-safe
_failure: list[str] = []


class CompileWarning(UserWarning):
    """`compile=True` cannot be used on this machine, so the plain path runs."""


class UnfixedError(Exception):
    """A value changes from call to call in ways that a graph cannot follow."""


@contextmanager
def compiled(enabled: bool, block: int) -> Iterator[None]:
    """If `enabled`, functions marked `@compilable` run compiled within, `block` items at a time."""
    token = _block.set(block if enabled and not _failure else 0)
    try:
        yield
    finally:
        _block.reset(token)


def never_compiled(function: Function) -> Function:
    """Mark a function whose shapes depend on the data, so that a rare item does not stop a run to compile."""
    return cast(Function, compiled(False, 0)(function))


def warn_of_fallback(enabled: bool, stacklevel: int) -> None:
    """Warn if compiling is `enabled` and has failed in this process."""
    if enabled and _failure:
        message = f"compile=True fell back to the plain path, which gives the same answers: {_failure[0]}"
        warnings.warn(message, CompileWarning, stacklevel=stacklevel + 1)


def surely(condition: Tensor) -> bool:
    """Whether `condition` holds throughout, for a shortcut. A graph serves any data, so it never takes one."""
    return _block.get() != TRACING and bool(condition.all())


def compilable(function: Function, largest_block: float = math.inf) -> Function:
    """Mark a function that treats each item alike and reads no value of a tensor.

    It takes and gives tensors that lead with the batch, hashable constants, and tuples and dataclasses of these.
    A dataclass with a method `shared_tensors` names those that have no batch, or raises `UnfixedError`.
    """

    @functools.wraps(function)
    def run(*arguments: Any) -> Any:
        if not 0 < (block := _block.get()) <= largest_block or _failure or torch.is_grad_enabled():
            return function(*arguments)
        tensors: list[Tensor] = []
        is_shared: list[bool] = []
        try:
            key = (function, block, _outline(arguments, tensors, is_shared))
        except UnfixedError:  # its compilable parts are still compiled
            return function(*arguments)
        with _lock:
            if key not in _graphs:
                _graphs[key] = _Graph.of(function, key[2], tensors, is_shared, block)
            graph = _graphs[key]
            return function(*arguments) if graph is None else graph(tensors)

    return cast(Function, run)


def compilable_for_one(function: Function) -> Function:
    """`compilable`, for a function that a graph speeds up for a single item and slows down for a batch."""
    return compilable(function, 1)


def _outline(value: Any, tensors: list[Tensor], is_shared: list[bool], shared: bool = False) -> tuple[Any, ...]:
    """A hashable description of `value`, whose tensors are appended to `tensors`."""
    if isinstance(value, Tensor):
        if not value.numel():
            raise UnfixedError
        tensors.append(value)
        is_shared.append(shared)
        return (Tensor, value.shape[not shared :], value.dtype, value.device)
    if isinstance(value, tuple):
        return (type(value), *[_outline(each, tensors, is_shared) for each in value])
    if names := _tensor_fields(cast(Hashable, type(value))):
        common = value.shared_tensors() if hasattr(value, "shared_tensors") else ()
        return (type(value), *[_outline(getattr(value, name), tensors, is_shared, name in common) for name in names])
    return (None, value)


@functools.cache
def _tensor_fields(kind: Any) -> tuple[str, ...]:
    """The fields of a dataclass that is more than a constant."""
    fields = kind.__dataclass_fields__ if is_dataclass(kind) and hasattr(kind, "take") else {}
    return tuple(fields)


def _filled(outline: tuple[Any, ...], tensors: Iterator[Tensor]) -> Any:
    """The inverse of `_outline`."""
    kind, *parts = outline
    if kind is None or kind is Tensor:
        return parts[0] if kind is None else next(tensors)
    values = [_filled(part, tensors) for part in parts]
    return tuple(values) if kind is tuple else kind(*values)


class _Graph:
    """One function, compiled for one outline of its arguments."""

    def __init__(
        self,
        function: Callable[..., Any],
        outline: tuple[Any, ...],
        tensors: list[Tensor],
        shared: list[bool],
        block: int,
    ) -> None:
        from torch.fx.experimental.proxy_tensor import make_fx

        def flat(*inputs: Tensor) -> list[Tensor]:
            outputs: list[Tensor] = []
            self.result = _outline(function(*_filled(outline, iter(inputs))), outputs, [])
            return [each.clone() for each in outputs]  # a buffer must not leave

        self.block, self.shared, self.first = block, shared, shared.index(False)
        buffers = [
            (each if common else each[:1].expand(block, *each.shape[1:])).clone(memory_format=torch.contiguous_format)
            for each, common in zip(tensors, shared, strict=True)
        ]
        flat(*buffers)  # cached tables are then constants of the graph
        graph = make_fx(flat)(*buffers)  # this also records what autograd does
        graph.graph.eliminate_dead_code()
        graph.recompile()
        self.used = [place for place, node in enumerate(graph.graph.find_nodes(op="placeholder")) if node.users]
        self.buffers, self.run = buffers, _built(graph, block)

    @classmethod
    def of(cls, function: Callable[..., Any], *arguments: Any) -> "_Graph | None":
        """The graph, or None with the cause noted if this machine cannot compile it."""
        _log.warning(f"compiling {function.__qualname__}; later runs find it in torch's cache")
        token = _block.set(TRACING)
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", module=r"torch\.")  # of its own insides
                with torch.inference_mode(False), torch.no_grad():
                    graph = cls(function, *arguments)
                graph.run(*graph.buffers)
        except Exception as error:  # a missing compiler shows as one of several kinds
            cause = getattr(error, "inner_exception", error)  # torch wraps what its backend raises
            _failure.append(str(cause).strip().partition("\n")[0] or type(cause).__name__)
            return None
        finally:
            _block.reset(token)
        return graph

    def __call__(self, tensors: list[Tensor]) -> Any:
        size, blocks = tensors[self.first].shape[0], []
        for start in range(0, size, self.block):
            count = min(self.block, size - start)
            for place in self.used:  # rows past `count` keep older items, whose results are dropped
                buffer, values = self.buffers[place], tensors[place]
                if self.shared[place] or size == self.block:
                    buffer.copy_(values)
                else:
                    buffer[:count].copy_(values[start : start + count])
            outputs = self.run(*self.buffers)
            blocks.append(outputs if count == self.block else [each[:count] for each in outputs])
        return _filled(self.result, iter(blocks[0]) if len(blocks) == 1 else map(torch.cat, zip(*blocks, strict=True)))


def _built(graph: torch.fx.GraphModule, block: int) -> Callable[..., list[Tensor]]:
    # Waking a second thread costs one item more than it saves.
    return torch.compile(
        graph.forward, fullgraph=True, dynamic=False, options={"cpp.threads": 1} if block == 1 else None
    )
