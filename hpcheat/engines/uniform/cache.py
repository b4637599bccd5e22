"""The compressed reservoirs that the points of a sweep, and the steps of a search, have in common."""

from __future__ import annotations

from collections import OrderedDict
from collections.abc import Callable
from typing import Any, TypeVar

from scipy import sparse

CACHE_BYTES = 150e6  # in all; it counts against no task's budget
LEAST_BYTES = 1e5  # that an entry counts for, with its key

Value = TypeVar("Value")
_cache: OrderedDict[object, tuple[Any, float]] = OrderedDict()


def cached(key: object, make: Callable[[], Value]) -> Value:
    """Return what `make` gave for this key before, if that is still kept."""
    if key not in _cache:
        value = make()
        _cache[key] = value, _bytes(value) + LEAST_BYTES
        while sum(size for _, size in _cache.values()) > CACHE_BYTES and len(_cache) > 1:
            _cache.popitem(last=False)
    _cache.move_to_end(key)
    return _cache[key][0]


def forget_functionals() -> None:
    _cache.clear()


def _bytes(value: Any) -> int:
    if sparse.issparse(value):
        return value.data.nbytes + value.indices.nbytes
    if isinstance(value, dict | tuple):
        return sum(map(_bytes, value.values() if isinstance(value, dict) else value))
    return _bytes(vars(value)) if hasattr(value, "__dict__") else getattr(value, "nbytes", 0)
