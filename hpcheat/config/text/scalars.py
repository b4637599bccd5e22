"""Numbers, names and ranges as people type them. A ValueError here completes a sentence about a key."""

from __future__ import annotations

import difflib
import math
import re
import unicodedata
from collections.abc import Collection
from decimal import Decimal
from typing import Any

import numpy as np

from hpcheat.config import limits

SPELLINGS = {"tunneling": "tunnelling", "center": "centre", "reorganization_energy": "reorganisation_energy"}
SPELLINGS |= {"optimize": "optimise", "minimize": "minimise", "maximize": "maximise"}
DECIMAL_COMMA = "Write decimals with a point (0.5), and a space after each comma between values."
FORTRAN_EXPONENT = re.compile(r"(?<=[\d.])[dq](?=[-+]?\d)")
FORTRAN_LONG_EXPONENT = re.compile(r"^([-+]?\d?\.\d{3,})(-[123]\d\d)$")  # 0.1234-105 has no room for its letter
SIGNS = str.maketrans(dict.fromkeys("−–—‐‑‒﹣－", "-"))
QUOTES = " '\"‘’“”„"
UNSIGNED = r"(?:\d+(?:_\d{3})*(?:\.\d*)?|\.\d+)(?:e[-+]?\d+)?"
REAL = re.compile(rf"[-+]?{UNSIGNED}")
COMPLEX = re.compile(rf"(?:[-+]?{UNSIGNED}[-+]|[-+]?)(?:{UNSIGNED})?[ij]")
BYTE_UNITS = {"b": 1, "k": 1e3, "m": 1e6, "g": 1e9, "t": 1e12, "ki": 2**10, "mi": 2**20, "gi": 2**30, "ti": 2**40}
RANGE_KEYS = ("start", "stop", "step", "num", "scale")
DIGITS = 12  # kept of a computed value, so that the same value in two ranges is the same number
LONGEST_NUMBER = 100  # characters


def normal(key: str) -> str:
    name = unicodedata.normalize("NFC", key.strip().lower())
    return SPELLINGS.get(name, name)


def _as_typed(value: Any) -> str:
    """An expression that has been read shows its text again."""
    return f"[{', '.join(map(_as_typed, value))}]" if isinstance(value, list) else repr(getattr(value, "source", value))


def shown(value: Any) -> str:
    typed = _as_typed(value)
    return typed if len(typed) < 60 else typed[:57] + "…"


def suggestion(word: str, choices: Collection[str], prefix: str = "") -> str:
    """Only for a slip of the fingers. A name with a factor, a sign or another word on it means something else."""
    close = difflib.get_close_matches(word[:100], choices, n=1)
    close = [
        name
        for name in close
        if not re.search(r"[\W\d]", word) and not (name in word and word.count("_") > name.count("_"))
    ]
    return f"Did you mean {prefix}{close[0]}?" if close else f"Choose from {', '.join(choices)}."


def _typed(value: str) -> str:
    if len(value) > LONGEST_NUMBER:
        return ""
    typed = FORTRAN_EXPONENT.sub("e", value.strip(QUOTES).translate(SIGNS).lower())
    return FORTRAN_LONG_EXPONENT.sub(r"\1e\2", typed)


def real(value: Any) -> float:
    if value is None or value == "":
        raise ValueError("has no value. Give a number.")
    if isinstance(value, str) and REAL.fullmatch(typed := _typed(value)):
        value = float(typed)
    if isinstance(value, bool) or not isinstance(value, int | float):
        if isinstance(value, str) and re.fullmatch(r"[-+]?[\d.]*, ?\d.*", _typed(value)):
            raise ValueError(f"is {shown(value)}, with a decimal comma or as a list without brackets. {DECIMAL_COMMA}")
        raise ValueError(f"is {shown(value)}, which is not a finite number. Write one such as 0.5 or 1e-3.")
    if not abs(value) <= limits.MAGNITUDE:
        raise ValueError(f"is {value}. It must be finite, and within the limit of ±{limits.MAGNITUDE:g}.")
    return float(value) + 0.0


def entry(value: Any) -> complex:
    """An element of a vector or a matrix: 0.5, 0.2j, 1-2i or (1+2j)."""
    if isinstance(value, str) and COMPLEX.fullmatch(typed := re.sub(r" ?([-+]) ?", r"\1", _typed(value).strip("()"))):
        value = complex(typed.replace("i", "j"))
    if isinstance(value, complex):
        return complex(real(value.real), real(value.imag))
    return complex(real(value))


def non_negative(value: Any) -> float:
    if (number := real(value)) < 0:
        raise ValueError(f"is {number:g}, but cannot be negative. Give 0 or more.")
    return positive(number) if number else number


def positive(value: Any) -> float:
    if (number := real(value)) <= 0:
        raise ValueError(f"is {number:g}, but must be positive. Give more than 0.")
    if number < 1 / limits.MAGNITUDE:
        raise ValueError(f"is {number:g}, below the limit of {1 / limits.MAGNITUDE:g}. Change the unit.")
    return number


def between(value: Any, low: float, high: float) -> float:
    if not low <= (number := real(value)) <= high:
        raise ValueError(f"is {number:g}, outside its limits. Give {low:,.12g} to {high:,.12g}.")
    return number


def exponent(value: Any) -> float:
    return between(value, 0.15, 10)


def count(value: Any, high: int) -> int:
    if not (number := between(value, 1, high)).is_integer():
        raise ValueError(f"is {number:g}, but must be a whole number. Give {max(1, round(number))}.")
    return int(number)


def byte_count(value: Any) -> float:
    match = re.fullmatch(rf"({UNSIGNED}) ?(b|[kmgt]i?)b?", _typed(value)) if isinstance(value, str) else None
    if not match:
        raise ValueError(f"is {shown(value)}, which is not a size with a unit. Write one such as 500 MB or 2 GB.")
    return positive(float(match[1]) * BYTE_UNITS[match[2]])


def name(value: Any) -> str:
    if not isinstance(value, str | int):
        raise ValueError(f"is {shown(value)}, but must be a name.")
    return normal(str(value).strip(QUOTES))


def word(value: Any, choices: Collection[str]) -> str:
    if (typed := name(value)) not in choices:
        raise ValueError(f"is {shown(value)}, which is not known. {suggestion(typed, choices)}")
    return typed


def flag(value: Any) -> bool:
    if (typed := str(value).strip(QUOTES).lower()) not in ("true", "yes", "on", "false", "no", "off"):
        raise ValueError(f"is {shown(value)}. Write true or false.")
    return typed in ("true", "yes", "on")


def rounded(value: float) -> float:
    return float(f"{value:.{DIGITS}g}") + 0.0


def parse_range(spec: dict[str, Any]) -> tuple[float, float, int, bool]:
    """The start, the stop, the number of intervals, and whether they are even in the logarithm."""
    for key in spec:
        if key not in RANGE_KEYS:
            raise ValueError(f"is a range, in which {key} is not a setting. {suggestion(key, RANGE_KEYS)}")
    if "start" not in spec or "stop" not in spec or ("step" in spec) == ("num" in spec):
        raise ValueError("is a range, which needs start, stop, and either step or num.")

    def part(key: str, parse: Any, *arguments: Any) -> Any:
        try:
            return parse(spec[key], *arguments)
        except ValueError as error:
            raise ValueError(f"is a range whose {key} {error}") from None

    start, stop = part("start", real), part("stop", real)
    logarithmic = "scale" in spec and part("scale", word, ("linear", "log")) == "log"
    if "num" in spec:
        intervals = part("num", count, limits.AXIS_LENGTH) - 1
        if not intervals and start != stop:
            raise ValueError("is a range of one value, which misses its stop. Raise num.")
    elif logarithmic:
        raise ValueError("is a logarithmic range, which takes num and not step.")
    else:
        intervals = whole_steps(start, stop, part("step", real), limits.AXIS_LENGTH - 1)
    if logarithmic and min(start, stop) <= 0:
        raise ValueError("is a logarithmic range, whose start and stop must be positive.")
    return start, stop, intervals, logarithmic


def expand_range(spec: dict[str, Any]) -> list[float]:
    """The values of {start, stop, step} or {start, stop, num, scale}, with the stop included."""
    start, stop, intervals, logarithmic = parse_range(spec)
    if logarithmic:
        return [rounded(x) for x in np.geomspace(start, stop, intervals + 1)]
    first, span = Decimal(repr(start)), Decimal(repr(stop)) - Decimal(repr(start))
    return [rounded(float(first + span * k / max(1, intervals))) for k in range(intervals + 1)]


def whole_steps(start: float, stop: float, step: float, most: int) -> int:
    if step == 0 or (steps := (stop - start) / step) < 0:
        raise ValueError(f"never gets from {start:g} to {stop:g} in steps of {step:g}. Change the step.")
    if steps > most:
        raise ValueError(f"asks for {steps:.3g} steps of {step:g}, past the limit of {most:,}. Take a longer step.")
    if abs(steps - round(steps)) > 1e-9 * steps:
        below, above = (start + step * whole(steps) for whole in (math.floor, math.ceil))
        nearest = f"{below:.10g} or {above:.10g}" if steps > 1 else f"{above:.10g}"
        raise ValueError(f"misses its stop {stop:.10g} in steps of {step:.10g}. Stop at {nearest}, or change the step.")
    return round(steps)
