"""How far a study has come, and what is wrong with the rest."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from hpcheat.arrays import Array
from hpcheat.model.record import NO_ESTIMATE
from hpcheat.storage.layout import Layout, Status
from hpcheat.storage.reader import Contents

BOOKKEEPING = ("status", "report", "note")  # the datasets that a summary needs
LISTED = 8  # points of each kind


@dataclass(frozen=True)
class Summary:
    """Counts of results: a point's cumulants, its steady state, and each of its u."""

    total: int
    done: int
    started: int
    failed: int
    unconverged: int
    unchecked: int  # done, by a method that gives no error bar
    warnings: list[str]


@dataclass(frozen=True)
class Verdicts:
    """Masks over (point, slot). Every slot in use is in exactly one of them."""

    converged: Array
    unchecked: Array  # done, by a method that gives no error bar
    unconverged: Array
    failed: Array
    missing: Array

    @property
    def done(self) -> Array:
        return self.converged | self.unchecked | self.unconverged

    @property
    def doubtful(self) -> Array:
        return self.unconverged | self.failed | self.missing


def verdicts(contents: Contents) -> Verdicts:
    shape = (contents.layout.study.size, -1)
    status, note = contents.status.reshape(shape), contents.arrays["note"].reshape(shape)
    done, failed = status == Status.DONE, status == Status.FAILED
    converged = done & (contents.reported("converged").reshape(shape) == 1)
    unchecked = done & ~converged & np.char.startswith(note, NO_ESTIMATE.encode())
    missing = ~done & ~failed & (status != Status.UNUSED)
    return Verdicts(converged, unchecked, done & ~converged & ~unchecked, failed, missing)


def summarise(contents: Contents) -> Summary:
    layout, found = contents.layout, verdicts(contents)
    note = contents.arrays["note"].reshape(found.done.shape)
    warnings = [
        *_lines(layout, "failed", found.failed, note),
        *_lines(layout, "unconverged", found.unconverged, note),
        *_lines(layout, "unfinished", found.missing, np.zeros_like(note)),
        *(text.decode() for text in np.unique(note[found.unchecked])),
    ]
    return Summary(
        total=int(np.sum(contents.status != Status.UNUSED)),
        done=int(found.done.sum()),
        started=int(np.isin(contents.status, (Status.RUNNING, Status.PARTIAL)).sum()),
        failed=int(found.failed.sum()),
        unconverged=int(found.unconverged.sum()),
        unchecked=int(found.unchecked.sum()),
        warnings=warnings,
    )


def _lines(layout: Layout, verdict: str, chosen: Array, note: Array) -> Iterator[str]:
    indices = np.flatnonzero(chosen.any(axis=1))
    for index in indices[:LISTED]:
        by_note = defaultdict(list)
        for slot in np.flatnonzero(chosen[index]):
            by_note[note[index, slot].decode(errors="replace")].append(layout.slot_names[slot])
        for text, slots in list(by_note.items())[:LISTED]:
            which = ", ".join(slots if len(slots) < 5 else [*slots[:3], f"and {len(slots) - 3} more"])
            yield f"{verdict}: {layout.study.name(index)} ({which})" + (f": {text}" if text else "")
    if len(indices) > LISTED:
        yield f"{verdict}: {len(indices) - LISTED:,} more points; the numerics table lists them all"
