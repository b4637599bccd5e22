"""The compressed reservoirs and the states that the points of a sweep, and the steps of a search, have in common."""

from __future__ import annotations

from collections import OrderedDict
from collections.abc import Callable
from itertools import islice
from types import ModuleType
from typing import Any, TypeVar

import numpy as np

CACHE_BYTES = 150e6  # in all; it counts against no task's budget
LEAST_BYTES = 1e5  # that an entry counts for, with its key

Value = TypeVar("Value")
_cache: OrderedDict[object, Any] = OrderedDict()
_sizes: dict[object, float] = {}  # of the entries that have not been used since they were measured


def cached(key: object, make: Callable[[], Value]) -> Value:
    """Return what `make` gave for this key before, if that is still kept."""
    if key in _cache:
        _cache.move_to_end(key)
        _sizes.pop(key, None)  # it may grow while it is in use
        return _cache[key]
    _make_room()
    value = _cache[key] = make()
    return value


def _make_room() -> None:
    for key in list(islice(reversed(_cache), len(_cache) - len(_sizes))):
        _sizes[key] = _bytes(_cache[key], set()) + LEAST_BYTES
    while sum(_sizes.values()) > CACHE_BYTES:
        del _sizes[_cache.popitem(last=False)[0]]


def forget_functionals() -> None:
    _cache.clear()
    _sizes.clear()


def _bytes(value: Any, seen: set[int]) -> int:
    """Add up the arrays that a value holds, each of them once. An interpolator of SciPy's holds NumPy itself."""
    if id(value) in seen or isinstance(value, ModuleType | type):
        return 0
    seen.add(id(value))
    if isinstance(value, np.ndarray):
        return value.nbytes
    parts = value if isinstance(value, dict | tuple | list) else getattr(value, "__dict__", ())
    parts = list(parts.values()) if isinstance(parts, dict) else parts  # since a weak dictionary may shrink meanwhile
    return sum(_bytes(part, seen) for part in parts)
