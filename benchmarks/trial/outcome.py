"""What one draw has shown: each cell that a user reads, beside what its judge says."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

import hpcheat
from trial.case import Section
from trial.columns import Cell, Truth

ROUNDING = 1e-7  # of the engine's values, as a share of them
BARS = 3.0  # a value is wrong if it misses the accuracy, and is off by more than so many of its bars
SHARP = 0.1  # a judge is sharp on a cell if its doubt is below this share of the value
NO_VALUE = (
    "not unique",
    "diverges",
    "is not defined",
    "do not join all levels",
    "does not click",
)  # in the note of a result that rightly has none
FURTHER = (
    "k3",
    "k4",
    "state",
    "observables",
    "steady_observables",
    "outcomes",
    "derived_in_time",
)  # of which `converged` promises only the bar
KINDS = {  # of the slot that each table is made from, where that has another name
    "machine": "steady",
    "steady_observables": "steady",
    "observables": "cumulants",
    "state": "cumulants",
    "outcomes": "cumulants",
    "response": "steady_covariance",
    "chi": "u=",
    "generating_function": "s=",
    "large_deviation": "s=",
    "efficiency_fluctuations": "efficiency=",
}


@dataclass
class Outcome:
    seed: int
    judge: str = ""
    settings: Section = field(default_factory=dict)
    features: frozenset[str] = frozenset()
    is_steered: bool = False  # whether it was repeated until it had a rare pair of features
    converged: bool = False
    seconds: float = math.nan  # that the engine took
    note: str = ""  # why it has not converged
    is_sharp: bool = False  # whether the judge could have seen an error of a tenth in some cell
    misses: list[str] = field(default_factory=list)  # the cells that lie outside their bars
    wrongs: list[str] = field(default_factory=list)  # those that are wrong, although they are marked as converged
    ratios: list[float] = field(default_factory=list)  # each bar over its error, where the judge can tell

    def take_verdict(self, results: hpcheat.Results) -> None:
        """A result that says why it has no value counts as converged. So does any that the engine `redfield` ends."""
        numerics = results.table("numerics")
        notes = zip(numerics.converged.values.ravel(), numerics.note.values.ravel(), strict=True)
        open_notes = [str(note) for is_converged, note in notes if is_converged == 0]
        open_notes = [note for note in open_notes if not note.startswith("no error estimate")]
        open_notes = [note for note in open_notes if not any(part in note for part in NO_VALUE)]
        open_notes += [warning for warning in results.warnings if "fault of hpcheat" in warning]
        self.converged, self.note = results.complete and not open_notes, "; ".join(dict.fromkeys(open_notes))

    def compare(self, name: str, value: complex, bar: float, truth: complex, doubt: float, promised: float) -> None:
        """`promised` is the accuracy of a value that is marked as converged, and infinite for any other."""
        text = f"{name} = {value:.6g} ± {bar:.2g}, but the judge has {truth:.6g} ± {doubt:.2g}"
        if np.isnan(value):
            return
        error = abs(value - truth) - doubt - ROUNDING * abs(value)
        self.is_sharp |= doubt < SHARP * abs(truth)
        self.misses += [text] if error > bar else []
        self.wrongs += [text] if error > max(BARS * bar, promised * abs(value)) else []
        if math.isfinite(promised) and 30 * doubt < bar < math.inf and value != truth:
            self.ratios.append(bar / abs(value - truth))

    def judged_by(self, truth: Truth, results: hpcheat.Results, accuracy: float) -> None:
        numerics, is_unchecked = results.table("numerics"), "redfield" in str(self.settings.get("numerics"))
        tables = {name: results.table(name) for name in {cell.table for cell in truth} & set(results.tables)}
        for cell, (right, doubt) in truth.items():
            if (row := _row(tables, cell)) is None:
                continue
            slots = [slot for slot in numerics.slot.values if slot.startswith(KINDS.get(cell.table, cell.table))]
            is_converged = bool((numerics.converged.sel(slot=slots) == 1).all() and row.get("converged", True))
            name = f"{cell.table}.{cell.column}" + (f" at {dict(cell.at)}" if cell.at else "")
            if cell.column == "mode":
                is_wrong = row["mode"] != "undetermined" and (row["mode"] == "engine") != (right == "engine")
                self.wrongs += (
                    [f"{name} = {row['mode'].item()}, but it is {right}"] if is_wrong and is_converged else []
                )
                continue
            value = (row.re + 1j * row.im if cell.column == "value" else row[cell.column]).item()
            bar = row.get(f"{cell.column}_error", row.get("error")).item()
            if is_unchecked:  # the same approximation as its judge's, but for terms that the doubt covers
                self.compare(name, value, accuracy * abs(value) if self.converged else math.inf, right, doubt, accuracy)
            elif np.isfinite(bar) or is_converged:
                is_further = cell.column in FURTHER or cell.table in FURTHER
                self.compare(
                    name, value, bar, right, doubt, (0 if is_further else accuracy) if is_converged else math.inf
                )


def _row(tables: dict[str, Any], cell: Cell) -> Any:
    """None if the table has no such row."""
    try:
        row = tables[cell.table]
        for dimension, place in cell.at:
            row = row.sel({dimension: place}, method=None if isinstance(place, str) else "nearest")
            if not isinstance(place, str) and not np.isclose(row[dimension], place, 1e-9, 0):
                return None
    except (KeyError, ValueError):
        return None
    return row if row.squeeze().sizes == {} else None
