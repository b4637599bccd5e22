"""Sheets of numbers from `.npy` files, and from text as people and spreadsheets save it."""

from __future__ import annotations

import csv
import io
import math
import re
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from hpcheat.arrays import Array
from hpcheat.config import limits
from hpcheat.config.text import files, scalars
from hpcheat.errors import InputError

NUMBER_START = re.compile(r"[\s\"'(]*[-+−–]?[.,]?\d")
COMMENT = re.compile(r"#(?!N/A|[A-Z/0]+[!?])|^\s*[%!]|\s%|//")  # but #DIV/0! is a spreadsheet's error
GROUPED = re.compile(r"[-+−]?[1-9]\d{0,2}[.,]\d{3}")  # 1,234: a thousand and more, or just over one?
BRACKETS = re.compile(r"\s*(\([^)]*\)|\[[^]]*\])")
INDEX_NAME = re.compile(r"(?i)|index|unnamed: 0|row|id|no\.?|#")
LABELS = re.compile(r"(?m)\A[,;\t]0([,;\t]\d+)*$")  # the header of a pandas frame without names
PROSE = re.compile(r"(?i)\b(vs|versus|against|of|and)\b")


@dataclass(frozen=True)
class Sheet:
    values: Array
    label: str = ""  # the file's name
    lines: tuple[int, ...] = ()  # of each row in the file
    numbers: tuple[int, ...] = ()  # of each column in the file, from 1
    names: tuple[str, ...] = ()  # of each column, if a header gives them
    names_are_a_comment: bool = False  # which may as well be a title

    def place(self, row: int) -> str:
        return f"{self.label}:{self.lines[row]}" if self.lines else f"row {row + 1}"

    @property
    def has_index(self) -> bool:
        """Whether the first column numbers the rows, as pandas and R write it."""
        if not (self.names and INDEX_NAME.fullmatch(self.names[0])):
            return False
        first = self.values[:, 0]
        return np.array_equal(first, first.round()) and len(set(first)) == len(first)

    def matrix(self) -> Array:
        """Without the labels that pandas puts on rows and columns."""
        values = self.values[:, 1:] if self.has_index and self.values.shape[1] > 1 else self.values
        width = values.shape[-1] if self.lines else 0
        labelled = width > 1 and len(values) == width + 1 and np.array_equal(values[0], np.arange(width))
        return values[1:] if labelled else values


def plain_name(name: str) -> str:
    """Without its unit or argument: J(ω) [meV] is j."""
    return BRACKETS.sub("", name).strip(" $\\").lower()


def read(path: Path, label: str = "") -> Sheet:
    """Its values are complex."""
    data = files.read_bytes(path, limits.DATA_BYTES)
    if data.startswith(np.lib.format.MAGIC_PREFIX) or path.suffix.lower() == ".npy":
        return Sheet(_binary(data, path), label)
    return replace(_sheet(files.tidy(files.decode(data, str(path))), path), label=label)


def _binary(data: bytes, path: Path) -> Array:
    """The header is checked first, as it may promise more than the file or the memory holds."""
    stream, npy = io.BytesIO(data), np.lib.format
    try:
        header = npy.read_array_header_1_0 if npy.read_magic(stream) == (1, 0) else npy.read_array_header_2_0
        shape, _, dtype = header(stream)
        if dtype.kind not in "biufc" or math.prod(shape) > limits.TABLE_NUMBERS:
            raise ValueError(f"it holds an array of {dtype} with the shape {shape}")
        return np.load(io.BytesIO(data), allow_pickle=False).astype(complex)
    except Exception as error:  # NumPy's header parser raises many kinds
        raise InputError(f"{path}: is not a small array of numbers ({error}). Write it with numpy.save.") from None


def _cells(source: str, path: Path) -> tuple[dict[int, list[str]], str]:
    """The rows below any title and header, by their line numbers, and the delimiter."""
    if source.count("\n") > 3 * limits.TABLE_ROWS:
        raise InputError(f"{path}: is past the limit of {limits.TABLE_ROWS:,} rows. Thin it out.")
    lines = {n: COMMENT.split(line, maxsplit=1)[0].strip() for n, line in enumerate(source.split("\n"), 1)}
    lines = {n: line for n, line in lines.items() if line.strip(",;|\"' \t")}
    if (longest := max(lines, key=lambda n: len(lines[n]), default=0)) and len(lines[longest]) > 200 * limits.DIMENSION:
        raise InputError(f"{path}:{longest}: this row is past the limit of {limits.DIMENSION} columns.")
    if not (numeric := {n: line for n, line in lines.items() if not _is_heading(line)}):
        raise InputError(f"{path}: holds no rows of numbers. Check the file.")
    delimiter, first = _delimiter(list(numeric.values())), min(numeric)
    rows = {}
    for n, line in lines.items():
        rows[n] = _split(line, delimiter)
    for n, row in rows.items():
        ends_in_a_number = re.fullmatch(r"[-+−]?[\d.,]+([eE][-+]?\d+)?", row[-1]) and not re.search(r"[=:]", row[0])
        if n < first and len(row) == len(rows[first]) > 1 and ends_in_a_number:
            raise InputError(f"{path}:{n}: {row[0]!r} is not a number. Correct it, or start a title with #.")
    return {n: row for n, row in rows.items() if n >= first}, delimiter


def _split(line: str, delimiter: str) -> list[str]:
    line = " ".join(line.split()) if delimiter == " " else line
    return [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])]


def _header(above: list[str], delimiter: str, width: int) -> tuple[list[str], bool]:
    """The names of all columns, from the lines above the numbers, and whether they stand in a comment."""
    for line in reversed([line for line in above if line.strip(",;|-= \t")][-2:]):  # a row of units may follow them
        is_comment = bool(re.match(r"\s*[#%!]\s*[^\s,;]", line))
        line = line.lstrip("#%! ")[: 200 * limits.DIMENSION] if is_comment else line[: 200 * limits.DIMENSION]
        if is_comment and PROSE.search(line):
            continue
        spaced = BRACKETS.sub("", line).replace(",", " ")
        for names in (_split(line, delimiter), _split(spaced, " ")):
            names = names[:width] if not any(names[width:]) else names
            if len(names) == width - 1 > 1 and not is_comment and all(names):
                names = ["", *names]  # an index has no name
            if len(names) == width and any(map(plain_name, names)):
                return names, is_comment
    return [], False


def _sheet(source: str, path: Path) -> Sheet:
    labelled = LABELS.match(source)
    rows, delimiter = _cells(LABELS.sub("", source), path)
    # An empty column is left out, and so is one of remarks.
    width = max(map(len, rows.values()))
    used = [k for k in range(width) if any(k < len(row) and NUMBER_START.match(row[k]) for row in rows.values())] or [0]
    if len(rows) > limits.TABLE_ROWS or len(used) * len(rows) > limits.TABLE_NUMBERS:
        limit = f"{limits.TABLE_ROWS:,} rows or {limits.TABLE_NUMBERS:,} numbers"
        raise InputError(f"{path}: is past the limit of {limit}. Thin it out.")
    _refuse_grouped_digits(rows, delimiter, path)
    values = []
    for n, row in rows.items():
        if len(row) <= used[-1] or not all(row[k] for k in used):
            raise InputError(f"{path}:{n}: this row has fewer than the {len(used)} values of others. Complete it.")
        try:
            values.append([scalars.entry(row[k].replace(",", ".")) for k in used])
        except ValueError as error:
            raise InputError(f"{path}:{n}: a value {error}") from None
    names, is_comment = _header(source.split("\n")[: min(rows) - 1], delimiter, width)
    sheet = Sheet(np.array(values), "", tuple(rows), tuple(k + 1 for k in used))
    sheet = replace(sheet, names=tuple(names[k] for k in used) if names else (), names_are_a_comment=is_comment)
    counts_rows = np.array_equal(sheet.values[:, 0] - sheet.values[0, 0], np.arange(len(rows)))
    if names and not names[0] and not (labelled or counts_rows or source.lstrip(' "')[:1] in ",;\t"):
        return replace(sheet, names=())  # the header is short of a name, and it is not clear which
    return sheet


def _is_heading(line: str) -> bool:
    """A title or header starts with a word, or is mostly words. A first row with a slip in it is neither."""
    cells = [cell for cell in re.split(r"[\s,;|\"]+", line) if cell][:10]
    numbers = [bool(NUMBER_START.match(cell) or re.fullmatch(r"(?i)[-+]?(nan|inf|\w\.\d+)", cell)) for cell in cells]
    return not numbers[0] or (len(cells) > 2 and not numbers[1] and sum(numbers) <= len(cells) / 2)


def _delimiter(lines: list[str]) -> str:
    """A comma separates values only if nothing else does. Otherwise it is a decimal comma."""
    for mark in ";\t|":
        if lines and all(mark in line for line in lines) and not any(f",{mark}" in line for line in lines):
            return mark
    if any(";" in line for line in lines):
        return ";"
    return (
        "," if lines and all("," in line and not re.search(r"[\dij)\"] +[-−\d.(\"]", line) for line in lines) else " "
    )


def _refuse_grouped_digits(rows: dict[int, list[str]], delimiter: str, path: Path) -> None:
    """A file that has both marks uses one of them for thousands, and so may one with only 1,234."""
    cells = [(n, cell) for n, row in rows.items() for cell in row]
    commas = [(n, cell) for n, cell in cells if "," in cell and NUMBER_START.match(cell)]
    mixed = any("." in cell for _, cell in cells if NUMBER_START.match(cell))
    if commas and (mixed or (delimiter != ";" and all(GROUPED.fullmatch(cell) for _, cell in commas))):
        n, cell = commas[0]
        raise InputError(f"{path}:{n}: {cell} is ambiguous. Use one decimal mark, and no separator for thousands.")
