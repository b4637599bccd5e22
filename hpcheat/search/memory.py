"""Everything that a search has computed. A restart takes the same steps again, and finds their results here."""

from __future__ import annotations

import hashlib
from collections.abc import Callable
from contextlib import suppress

import numpy as np

from hpcheat.arrays import Array
from hpcheat.engines.job import Job, Tick
from hpcheat.engines.registry import job_for
from hpcheat.errors import BudgetError, StorageError
from hpcheat.model.point import Point
from hpcheat.model.record import Record, Target

KEY_BYTES = 16
INNER = "job/"  # before the arrays of the engine's job in progress


def key_of(*parts: object) -> bytes:
    """A name for a result, from all that it depends on."""
    pieces = (part.tobytes() if isinstance(part, np.ndarray) else repr(part).encode() for part in parts)
    return hashlib.sha256(b"|".join(pieces)).digest()[:KEY_BYTES]


class Memory:
    def __init__(self) -> None:
        self.known: dict[bytes, Array] = {}
        self._places = np.empty((0, 0))  # that the optimisers have stepped to: (place, free unknown)
        self.job: Job | None = None
        self._job_key, self._job_state = b"", dict[str, Array]()

    def recalled(self, key: bytes, compute: Callable[[], Array]) -> Array:
        """A vector, which is computed only if it is not known."""
        if key not in self.known:
            self.known[key] = np.asarray(compute(), float).ravel()
        return self.known[key]

    def known_place(self, x: Array, tolerances: Array) -> Array:
        """The first place so far that is x but for rounding, which differs between processors. Otherwise x itself."""
        places = self._places.reshape(-1, len(x))
        if (is_same := np.all(abs(places - x) <= tolerances, axis=1)).any():
            return places[np.argmax(is_same)]
        self._places = np.vstack([places, x])
        return x

    def record(self, key: bytes, point: Point, target: Target, tick: Tick) -> Record:
        """The result of an engine's job, which goes on from where a checkpoint left it."""
        job = job_for(point, [target])
        if key == self._job_key and self._job_state:
            with suppress(StorageError):  # it then starts again
                job.load(self._job_state)
        self.job, self._job_key, self._job_state = job, key, {}
        try:
            job.run(tick)
        except BudgetError:
            self.job = None
            raise
        (record,), self.job = job.records(), None
        assert record
        return record

    def save(self) -> dict[str, Array]:
        inner = self.job.save() if self.job else self._job_state
        return {INNER + name: array for name, array in inner.items()} | {
            "keys": np.frombuffer(b"".join(self.known), np.uint8),
            "lengths": np.array([len(vector) for vector in self.known.values()], int),
            "values": np.concatenate([np.empty(0), *self.known.values()]),
            "places": self._places,
            "job key": np.frombuffer(self._job_key, np.uint8),
        }

    def load(self, saved: dict[str, Array]) -> None:
        if "places" not in saved:
            raise StorageError("its checkpoint is of an earlier release, whose search could end at a false optimum")
        self._places = saved["places"]
        keys, vectors = saved["keys"].reshape(-1, KEY_BYTES), np.split(saved["values"], np.cumsum(saved["lengths"]))
        self.known = {key.tobytes(): vector for key, vector in zip(keys, vectors, strict=False)}
        self._job_key = saved["job key"].tobytes()
        self._job_state = {name.removeprefix(INNER): array for name, array in saved.items() if name.startswith(INNER)}
