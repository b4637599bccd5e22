"""Text files in the encodings that editors and spreadsheets write."""

from __future__ import annotations

import codecs
import re
from pathlib import Path

from hpcheat.errors import InputError

MARKS = [  # UTF-32 first, as its mark begins with that of UTF-16
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
FULL_WIDTH = {chr(0xFEE0 + code): chr(code) for code in range(33, 127)}
# With them, no-break spaces and characters that cannot be seen.
LOOK_ALIKES = str.maketrans(
    FULL_WIDTH | dict.fromkeys("\xa0\u2007\u202f\u2009", " ") | dict.fromkeys("\ufeff\u200b\x1a", "")
)


def read_bytes(path: Path, limit: int) -> bytes:
    try:
        with path.open("rb") as file:
            data = file.read(limit + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}. Check the path.") from None
    if len(data) > limit:
        raise InputError(f"{path}: is larger than the limit of {limit / 1e6:g} MB. Is it the right file?")
    return data


def decode(data: bytes, name: str) -> str:
    """By the byte-order mark if there is one, else as UTF-8 or, failing that, as Windows' Latin-1."""
    encoding = next((encoding for mark, encoding in MARKS if data.startswith(mark)), None)
    if encoding is None and data.count(0) > len(data) / 4:
        encoding = "utf-16-le" if data[1::2].count(0) > data[::2].count(0) else "utf-16-be"
    try:
        text = data.decode(encoding or "utf-8-sig")
    except UnicodeDecodeError:
        text = "\0" if encoding else data.decode("cp1252", errors="replace")
    if "\0" in text:
        raise InputError(f"{name}: is not a text file. Save it as plain text, in UTF-8.")
    return text


def tidy(text: str) -> str:
    """Plain line ends and characters, without the fences that text pasted from Markdown has."""
    return re.sub(r"(?m)^```\w* *$", "", re.sub(r"\r\n?", "\n", text).translate(LOOK_ALIKES))
