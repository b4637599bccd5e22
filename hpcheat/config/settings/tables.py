"""A table of two columns, out of the rows that a user gave: J against ω, or a drive against t."""

from __future__ import annotations

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from hpcheat.arrays import Array
from hpcheat.config import limits
from hpcheat.config.settings import values
from hpcheat.config.settings.values import Numbers
from hpcheat.config.text import scalars
from hpcheat.config.text.sheets import Sheet, plain_name

Columns = tuple[int | str, ...]  # each a number from 1, or a name in the header
NOISE = 1e-4  # a negative J or a J(0) below this share of the peak is taken for zero
FREQUENCY = r"w|ω|omega|freq|frequency|frequencies|energy|wavenumber|nu|ν"


@dataclass(frozen=True)
class Kind:
    """Patterns for the names of the two columns."""

    argument: str
    value: str


SPECTRUM = Kind(rf"({FREQUENCY})([ /_].*)?", rf"(j|spectral[ _]?density)(_?({FREQUENCY})|[ /_](?!({FREQUENCY})\b).*)?")
BAND = Kind(SPECTRUM.argument, r"(gamma|γ)([ /_].*)?")
PROTOCOL = Kind(r"(t|time|times)([ /_].*)?", r"value|shape|amplitude|f")


def columns(typed: Any) -> Columns:
    if not isinstance(typed, list) or len(typed) != 2:
        raise ValueError(f"is {scalars.shown(typed)}. Give two columns, by their names or from 1, such as [1, 3].")
    chosen = tuple(
        scalars.count(item, limits.DIMENSION) if re.fullmatch(r"-?\d+", str(item)) else str(item) for item in typed
    )
    if chosen[0] == chosen[1]:
        raise ValueError(f"has the column {chosen[0]} twice. Give two different ones.")
    return chosen


def spectrum(typed: Any, folder: Path, chosen: Columns | None) -> Numbers:
    sheet = _two_columns(values.sheet(typed, folder), SPECTRUM, chosen)
    rows = sheet.values.copy()
    frequency, density = rows.T
    frequency[(frequency < 0) & (frequency >= -1e-12 * frequency.max())] = 0
    density[((density < 0) | (frequency == 0)) & (abs(density) <= NOISE * density.max())] = 0
    for row in np.flatnonzero((rows < 0).any(axis=1)).tolist():
        found = f"ω = {frequency[row]:g} and J = {density[row]:g} in {sheet.place(row)}"
        raise ValueError(f"has a negative frequency or value: {found}. Give J(ω) ≥ 0 at ω ≥ 0.")
    for row in np.flatnonzero((frequency == 0) & (density > 0)).tolist():
        found = f"J(0) = {density[row]:g} in {sheet.place(row)}"
        raise ValueError(f"has {found}, which makes the mean heat diverge. Is it J(ω)/ω or a noise spectrum?")
    return Numbers.of(_sorted(rows, sheet), sheet.label)


def band(typed: Any, folder: Path, chosen: Columns | None) -> Numbers:
    """Γ against ω, at either sign of that."""
    sheet = _two_columns(values.sheet(typed, folder), BAND, chosen)
    rows = sheet.values.copy()
    rows[(rows[:, 1] < 0) & (abs(rows[:, 1]) <= NOISE * rows[:, 1].max()), 1] = 0
    for row in np.flatnonzero(rows[:, 1] < 0).tolist():
        raise ValueError(f"has the negative Γ = {rows[row, 1]:g} in {sheet.place(row)}. Give Γ(ω) ≥ 0.")
    return Numbers.of(_sorted(rows, sheet), sheet.label)


def protocol(typed: Any, folder: Path, chosen: Columns | None) -> Numbers:
    """Two rows at one time are a jump, from the first to the second."""
    sheet = _two_columns(values.sheet(typed, folder), PROTOCOL, chosen)
    rows, steps = sheet.values, np.diff(sheet.values[:, 0])
    if not np.all(steps >= 0):
        return Numbers.of(_sorted(rows, sheet), sheet.label)
    kept = np.flatnonzero(np.r_[True, np.diff(rows, axis=0).any(axis=1)]).tolist()
    for first, third in zip(kept, kept[2:], strict=False):
        if rows[first, 0] == rows[third, 0]:
            raise ValueError(f"has a third row at {rows[first, 0]:g}, in {sheet.place(third)}. A jump takes two.")
    return Numbers.of(rows[kept] if len(kept) > 1 else _sorted(rows, sheet), sheet.label)


def _two_columns(sheet: Sheet, kind: Kind, chosen: Columns | None) -> Sheet:
    rows = sheet.values
    if rows.ndim != 2 or min(rows.shape) < 2:
        raise ValueError(f"has the shape {rows.shape}. Give two or more rows, each of two real numbers.")
    pair = [_place(sheet, column) for column in chosen] if chosen else _by_header(sheet, kind)
    for row in np.flatnonzero(rows[:, pair].imag.any(axis=1)).tolist():
        raise ValueError(f"has a complex number in {sheet.place(row)}. Give real ones.")
    return Sheet(rows[:, pair].real, sheet.label, sheet.lines)


def _place(sheet: Sheet, column: int | str) -> int:
    width = sheet.values.shape[1]
    if isinstance(column, int):
        found = [k for k, number in enumerate(sheet.numbers or range(1, width + 1)) if number == column]
    else:
        found = [k for k, name in enumerate(sheet.names) if name.lower() == column.lower()]
        found = found or [k for k, name in enumerate(sheet.names) if plain_name(name) == plain_name(column)]
    if len(found) != 1:
        known = ", ".join(sheet.names or map(str, sheet.numbers or range(1, width + 1)))
        raise ValueError(f"has {'several columns' if found else 'no column'} {column}. Its columns are {known}.")
    return found[0]


def _by_header(sheet: Sheet, kind: Kind) -> list[int]:
    candidates = list(range(sheet.has_index and sheet.values.shape[1] > 2, sheet.values.shape[1]))
    names = {k: plain_name(sheet.names[k]) for k in candidates if sheet.names}
    argument, value = ([k for k in names if re.fullmatch(role, names[k])] for role in (kind.argument, kind.value))
    if len(argument) == len(value) == 1:
        return [*argument, *value]
    if len(candidates) > 2:
        remedy = "Choose two, by their names or from 1, as in `columns: [1, 3]`"
        raise ValueError(f"has {sheet.values.shape[1]} columns, from {sheet.place(0)} on. {remedy}.")
    first, second = candidates
    if not sheet.names_are_a_comment and (value == [first] or (argument == [second] and kind is PROTOCOL)):
        return [second, first]
    if not sheet.names_are_a_comment and re.match(r"j\b", names.get(first, "")):
        raise ValueError(f"starts with the column {sheet.names[first]!r}. Put the frequency first, and J second.")
    return candidates


def _sorted(rows: Array, sheet: Sheet) -> Array:
    """By the first column, without rows that are repeated."""
    ordered = [np.all(steps >= 0) or np.all(steps <= 0) for steps in np.diff(rows, axis=0).T]
    if ordered[1] and not ordered[0]:
        raise ValueError("is ordered by its second column and not by its first. Swap the columns, or sort the rows.")
    distinct, origin = np.unique(rows, axis=0, return_index=True)
    for k in np.flatnonzero(np.diff(distinct[:, 0]) == 0):
        places = " and ".join(sheet.place(row) for row in sorted(origin[k : k + 2]))
        raise ValueError(f"has two rows at {distinct[k, 0]:g}: {places}. Keep one.")
    if len(distinct) < 2:
        raise ValueError(f"has two rows at {distinct[0, 0]:g}, and no other. Give two or more different rows.")
    return distinct
