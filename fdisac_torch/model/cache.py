"""One bounded, thread-safe cache for the tables that depend only on an array."""

import functools
import threading
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar, cast

import torch
from cachetools import LRUCache, cached

CACHE_BYTES = 256 * 2**20  # This holds the tables of the largest array, or those of hundreds of ordinary ones.
# A `ShortLived` object keeps so many results of one function. It may outlive many calls, each with another sector.
MOST_OWN_TABLES = 8

Arguments = ParamSpec("Arguments")
Tables = TypeVar("Tables")


def _size_in_bytes(tables: Any) -> int:
    # The minimum charge bounds the number of small entries too.
    parts = tables if isinstance(tables, tuple) else (tables,)
    return max(2**16, sum(part.nbytes for part in parts if isinstance(part, torch.Tensor)))


_cache: LRUCache[Any, Any] = LRUCache(CACHE_BYTES, getsizeof=_size_in_bytes)
_lock = threading.Lock()
_MISSING = object()  # A function may return None.


class ShortLived:
    """An object that may serve only one call. It keeps its own tables, which would crowd the shared cache."""

    @functools.cached_property
    def tables(self) -> dict[Callable[..., Any], dict[tuple[Any, ...], Any]]:
        """The results of each cached function, by its other arguments."""
        return {}


def cached_tables(build: Callable[Arguments, Tables]) -> Callable[Arguments, Tables]:
    """Cache a function of an array that returns a tensor or a tuple of them. Callers must not write to the result."""

    def reusable(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Tables:
        # A table first built in inference mode could never enter an autograd graph.
        with torch.inference_mode(False):
            return build(*args, **kwargs)

    def key_of(*args: Any, **kwargs: Any) -> tuple[Any, ...]:
        return (build, *args, *kwargs.items())

    shared = cached(_cache, key=key_of, lock=_lock)(reusable)

    @functools.wraps(build)
    def lookup(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Tables:
        if not isinstance(array := args[0], ShortLived):
            return shared(*args, **kwargs)
        own = array.tables.setdefault(build, {})
        key = (*args[1:], *kwargs.items())
        tables = own.get(key, _MISSING)
        if tables is _MISSING:
            if len(own) >= MOST_OWN_TABLES:
                own.clear()
            tables = own[key] = reusable(*args, **kwargs)
        return cast(Tables, tables)

    return lookup
