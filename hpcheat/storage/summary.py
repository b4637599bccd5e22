"""How far a study has come, and what is wrong with the rest."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from hpcheat.arrays import Array
from hpcheat.storage import corrections
from hpcheat.storage.layout import Layout, Status
from hpcheat.storage.reader import Contents, reported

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
    """All are (point, slot). Every slot in use is in exactly one of the masks."""

    status: Array
    note: Array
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


def verdicts(contents: Contents, indices: Sequence[int] | None = None) -> Verdicts:
    status, report, note = (contents.of_points(name, indices) for name in ("status", "report", "note"))
    done, failed = status == Status.DONE, status == Status.FAILED
    converged = done & (reported(report, "converged") == 1)
    unchecked = done & ~converged & (reported(report, "unchecked") == 1)
    missing = ~done & ~failed & (status != Status.UNUSED)
    return Verdicts(status, note, converged, unchecked, done & ~converged & ~unchecked, failed, missing)


def summarise(contents: Contents, indices: Sequence[int] | None = None) -> Summary:
    """Summarise some points or, by default, all."""
    layout, found = contents.layout, verdicts(contents, indices)
    note, points = found.note, range(layout.study.size) if indices is None else indices
    suspect = np.char.encode(corrections.suspects(contents, indices).astype(str))
    warnings = [
        *_lines(layout, "failed", points, found.failed, note),
        *_lines(layout, "unconverged", points, found.unconverged, note),
        *_lines(layout, "converged, but", points, found.converged & (note != b""), note),
        *_lines(layout, "possibly wrong, from an earlier release", points, suspect != b"", suspect),
        *_lines(layout, "unfinished", points, found.missing, np.zeros_like(note)),
        *(text.decode() for text in np.unique(note[found.unchecked])),
    ]
    return Summary(
        total=int(np.sum(found.status != Status.UNUSED)),
        done=int(found.done.sum()),
        started=int(np.isin(found.status, (Status.RUNNING, Status.PARTIAL)).sum()),
        failed=int(found.failed.sum()),
        unconverged=int(found.unconverged.sum()),
        unchecked=int(found.unchecked.sum()),
        warnings=warnings,
    )


def _lines(layout: Layout, verdict: str, points: Sequence[int], chosen: Array, note: Array) -> Iterator[str]:
    indices = np.flatnonzero(chosen.any(axis=1))
    for index in indices[:LISTED]:
        by_note = defaultdict(list)
        for slot in np.flatnonzero(chosen[index]):
            by_note[note[index, slot].decode(errors="replace")].append(layout.slot_names[slot])
        for text, slots in list(by_note.items())[:LISTED]:
            which = ", ".join(slots if len(slots) < 5 else [*slots[:3], f"and {len(slots) - 3} more"])
            yield f"{verdict}: {layout.study.name(points[index])} ({which})" + (f": {text}" if text else "")
    if len(indices) > LISTED:
        yield f"{verdict}: {len(indices) - LISTED:,} more points; the numerics table lists them all"
