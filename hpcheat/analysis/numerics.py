"""The `numerics` table: how each result was computed, and whether it has converged."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from hpcheat.analysis.batch import Batch
from hpcheat.arrays import Array
from hpcheat.engines.quantities.kind import Rows
from hpcheat.model.record import FURTHER, Budget
from hpcheat.storage.layout import REPORT_ITEMS, Status


def numerics_rows(batch: Batch) -> Rows:
    """What is computed once for all counted baths has its row under each, and its `seconds` under one."""
    rows, layout = _of_each_slot(batch), batch.layout
    if shared := [slot for kind in layout.of_all_baths for slot in layout.slots[kind]]:
        held = _of_each_slot(Batch(batch.contents, [batch.study.speaker_of(k) for k in batch.indices.tolist()]))
        is_shared = np.isin(range(len(layout.slot_names)), shared)
        rows |= {name: np.where(is_shared, held[name], rows[name]) for name in rows if name != "seconds"}
    return batch.rows(rows, rows["status"] != Status.UNUSED.name.lower())


def _in_words(codes: Array, text: Callable[..., str]) -> Array:
    distinct, places = np.unique(codes, return_inverse=True)
    return np.array([text(code) for code in distinct.tolist()])[places].reshape(codes.shape)


def _of_each_slot(batch: Batch) -> Rows:
    rows = {
        "slot": np.array(batch.layout.slot_names),
        "status": _in_words(batch.status, lambda code: Status(code).name.lower()),
    }
    note_place = REPORT_ITEMS.index("seconds") + 1  # the released columns keep their places
    rows |= {item: batch.reported(item) for item in REPORT_ITEMS[:note_place]}
    budgets, missed = (np.nan_to_num(batch.reported(item)).astype(int) for item in ("limited_by", "missed"))
    return rows | {
        "converged": batch.converged,
        "note": _in_words(batch.read("note"), lambda note: note.decode(errors="replace")),
        "limited_by": _in_words(budgets, lambda code: " ".join(Budget(code).keys)),
        "states": batch.reported("states"),
        "missed": _in_words(missed, lambda bits: " ".join(name for k, name in enumerate(FURTHER) if bits >> k & 1)),
    }
