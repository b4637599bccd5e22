"""The value of one key: a single value or an axis of them, each a number, a name or an array."""

from __future__ import annotations

import base64
import os
from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from hpcheat.arrays import Array
from hpcheat.config import limits
from hpcheat.config.expressions.formula import Formula
from hpcheat.config.text import scalars, sheets
from hpcheat.config.text.sheets import Sheet
from hpcheat.model.operators import LADDER_NAMES
from hpcheat.model.recorded import Recorded

TYPED_STATE = 2e-3  # the error of a norm that was typed to three digits, as in [0.707, 0.707]


@dataclass(frozen=True)
class Numbers:
    """A vector, matrix or table that can be hashed and compared."""

    data: bytes
    shape: tuple[int, ...]
    label: str = field(default="", compare=False)  # the file that it came from

    @classmethod
    def of(cls, array: Array, label: str = "") -> Numbers:
        return cls((np.asarray(array, complex) + 0.0).tobytes(), array.shape, label)

    @property
    def array(self) -> Array:
        return np.frombuffer(self.data, complex).reshape(self.shape)


@dataclass(frozen=True)
class Setting:
    values: tuple[Any, ...]
    swept: bool = False

    def labels(self) -> list[Any]:
        """What stands for each value in a table: itself, its file's name or its place in the list."""
        if all(isinstance(value, int | float) and not isinstance(value, bool) for value in self.values):
            return list(self.values)
        return [_label(value, place) for place, value in enumerate(self.values)]

    def to_json(self) -> Any:
        encoded = [_encoded(value) for value in self.values]
        return encoded if self.swept else encoded[0]

    @classmethod
    def from_json(cls, stored: Any) -> Setting:
        return cls(tuple(map(_decoded, stored if isinstance(stored, list) else [stored])), isinstance(stored, list))


def _encoded(value: Any) -> Any:
    if isinstance(value, Numbers):
        return {"re": value.array.real.tolist(), "im": value.array.imag.tolist(), "label": value.label}
    if isinstance(value, Formula):
        item = {} if value.item is None else {"item": value.item}
        return {"formula": _encoded(value.source), "rule": value.rule} | item
    if isinstance(value, Recorded):
        return {"panels": base64.b64encode(value.data).decode(), "is_density": value.is_density}
    if callable(value):  # only while the size of a file is estimated
        return "function"
    if isinstance(value, complex):
        return {"complex": [value.real, value.imag]}
    return {"tuple": [_encoded(item) for item in value]} if isinstance(value, tuple) else value


def _decoded(stored: Any) -> Any:
    match stored:
        case {"re": real, "im": imaginary, "label": label}:
            return Numbers.of(np.array(real) + 1j * np.array(imaginary), label)
        case {"formula": source, "rule": rule}:
            return Formula(_decoded(source), rule, stored.get("item"))
        case {"panels": data, "is_density": is_density}:
            return Recorded(base64.b64decode(data), is_density)
        case {"complex": parts}:
            return complex(*parts)
        case {"tuple": items}:
            return tuple(map(_decoded, items))
    return stored


def _label(value: Any, place: int) -> str:
    if isinstance(value, Numbers) and value.label:
        # A spreadsheet would take a name that starts with = or + for a formula.
        return value.label if value.label[0].isalnum() or value.label[0] in "./" else f"./{value.label}"
    if isinstance(value, Formula) and isinstance(value.source, str):
        return value.source if value.source[0].isalnum() or value.source[0] == "(" else f"({value.source})"
    return f"entry {place}" if isinstance(value, Numbers | Formula) or callable(value) else _word(value)


def _word(value: Any) -> str:
    return str(value).lower() if isinstance(value, bool) else str(value)


def setting(typed: Any, parse: Callable[[Any], Any], is_axis: bool) -> Setting:
    if not is_axis:
        return Setting((parse(typed),))
    items = scalars.expand_range(typed) if isinstance(typed, dict) else typed
    if not items:
        raise ValueError("is an empty list. An axis needs at least one value.")
    if len(items) > limits.AXIS_LENGTH:
        raise ValueError(f"has {len(items):,} values, past the limit of {limits.AXIS_LENGTH:,}.")
    values: dict[Any, None] = {}
    for item in items:
        if (value := parse(item)) in values:
            raise ValueError(f"has the value {scalars.shown(item)} twice. Keep one.")
        values[value] = None
    return Setting(tuple(values), swept=True)


def lists_arrays(typed: Any) -> bool:
    """Whether this is an axis of operators, states or tables, and not one vector or matrix."""

    def is_name(item: Any) -> bool:
        return isinstance(item, Formula) or (
            isinstance(item, str) and not parses(item) and (not sheets.NUMBER_START.match(item) or _is_file_name(item))
        )

    def is_matrix(item: Any) -> bool:
        return isinstance(item, list) and any(isinstance(row, list) for row in item)

    return isinstance(typed, list) and (not typed or any(is_name(item) or is_matrix(item) for item in typed))


def lists_states(typed: Any) -> bool:
    """Rows that each have the norm 1 are vectors, as they cannot be those of a density matrix."""
    if lists_arrays(typed) or not isinstance(typed, list):
        return lists_arrays(typed)
    norms = [np.linalg.norm(row) if isinstance(row, list) else 0 for row in typed]
    return len(norms) > 1 and all(abs(norm - 1) <= TYPED_STATE for norm in norms)


def parses(item: str) -> bool:
    try:
        scalars.entry(item)
    except ValueError:
        return False
    return True


def _is_file_name(typed: str) -> bool:
    return "/" in typed or (Path(typed).suffix[1:].isalpha() and Path(typed).stem != "")


def array(typed: Any, folder: Path, names: Collection[str]) -> str | Numbers | Formula:
    """One of `names`, a formula, or numbers: inline or from a file."""
    if isinstance(typed, Formula):
        return typed
    if isinstance(typed, str):
        if scalars.name(typed) in names:
            return scalars.name(typed)
        if scalars.name(typed) in LADDER_NAMES and "sx" in names:
            raise ValueError(f"is {scalars.name(typed)}, which is not Hermitian. Give one that is, such as sp + sm.")
        if not _is_file_name(typed) and not os.path.isfile(path_of(typed, folder)):
            # One letter tells operators apart, and σ is 2 S, so none of them is ever guessed.
            operators = f"Give {', '.join(names)} (with S = σ/2), or an expression such as 2*sx."
            hint = operators if "sx" in names else scalars.suggestion(scalars.name(typed), names)
            raise ValueError(f"is {scalars.shown(typed)}, which is neither a known name nor a file. {hint}")
    found = sheet(typed, folder, "a list of rows, a file or a name")
    return Numbers.of(found.matrix(), found.label)


def path_of(typed: str, folder: Path) -> Path:
    return folder / os.path.expanduser(typed.strip())


def sheet(typed: Any, folder: Path, wanted: str = "a list of rows, or a file") -> Sheet:
    if isinstance(typed, str):
        try:
            found = sheets.read(path := path_of(typed, folder), typed.strip())
        except ValueError as error:
            raise ValueError(f"cannot be used: {error}") from None
        for row, *_ in np.argwhere(~(abs(np.atleast_1d(found.values)) <= limits.MAGNITUDE)):
            raise ValueError(f"cannot be used: {path} holds a value that is not finite, in row {row + 1}. Replace it.")
        return found
    if not isinstance(typed, list) or not typed:
        raise ValueError(f"{'has no value' if typed is None else f'is {scalars.shown(typed)}'}. Give {wanted}.")
    if not all(isinstance(row, list) for row in typed):
        return Sheet(np.array([entry(item, "an element") for item in typed]))
    for number, row in enumerate(typed, 1):
        if len(row) != len(typed[0]):
            problem = f"row {number} has {len(row)} values, and row 1 has {len(typed[0])}"
            raise ValueError(f"has rows of different lengths: {problem}. Give each as many.")
    return Sheet(np.array([[entry(x, f"an element in row {n}") for x in row] for n, row in enumerate(typed, 1)]))


def entry(item: Any, place: str) -> complex:
    try:
        return scalars.entry(item)
    except ValueError as error:
        raise ValueError(f"has {place} that {error}") from None
