"""The section `optimise`, which the schema never sees, as its bounds need the parameters' units."""

from __future__ import annotations

from typing import Any

from hpcheat.config import limits
from hpcheat.config.document import Document
from hpcheat.config.expressions import comparison
from hpcheat.config.expressions.formula import Formula
from hpcheat.config.settings.parameters import MEASURES, PARAMETERS, Declared, blamed
from hpcheat.config.settings.values import Setting
from hpcheat.config.text import scalars
from hpcheat.config.units import Key
from hpcheat.errors import InputError

OPTIMISE, MINIMISE, MAXIMISE, STARTS = "optimise", "optimise.minimise", "optimise.maximise", "optimise.starts"
CONDITIONS, VARY = "optimise.subject_to.", "optimise.vary."  # before a number, and before a parameter's name
KEYS = ("minimise", "maximise", "subject_to", "vary", "starts")


def varied_names(document: Document) -> set[str]:
    """Return the names of the parameters in `vary`, before anything is read."""
    section = document.tree.get(OPTIMISE)
    vary = section.get("vary") if isinstance(section, dict) else None
    return set(vary) if isinstance(vary, dict) else set()


def declare(document: Document, section: Any, known: Declared) -> None:
    """Add the section's settings to what is known."""
    with blamed(document, OPTIMISE):
        if not isinstance(section, dict):
            raise ValueError(f"is {scalars.shown(section)}, but must hold keys, such as `minimise: mean`.")
        for key in sorted(set(section) - set(KEYS)):
            hint = scalars.suggestion(key, KEYS, f"{OPTIMISE}.")
            raise InputError(document.describe(f"{OPTIMISE}.{key}", f"is not a setting. {hint}"))
        if len(goals := [key for key in ("minimise", "maximise") if key in section]) != 1:
            raise ValueError("needs one of minimise and maximise, as in `minimise: mean`.")
    with blamed(document, path := f"{OPTIMISE}.{goals[0]}"):
        known.used |= comparison.expression(text := _text(section[goals[0]])).names & known.names
        known.settings[path] = Setting((text,))
    listed = section.get("subject_to") or []
    for k, typed in enumerate(listed if isinstance(listed, list) else [listed]):
        with blamed(document, f"{CONDITIONS}{k}"):
            for condition in comparison.conditions(text := _text(typed)):
                known.used |= condition.names & known.names
            known.settings[f"{CONDITIONS}{k}"] = Setting((text,))
    with blamed(document, VARY[:-1]):
        if not isinstance(vary := section.get("vary") or {}, dict):
            raise ValueError("must hold parameters, each with its two bounds, as in {g: [0.01, 0.1]}.")
    for name, bounds in vary.items():
        with blamed(document, VARY + name):
            known.settings[VARY + name] = Setting((_bounds(name, bounds, known),))
    with blamed(document, STARTS):
        starts = known.number(known.read(section.get("starts", 1)), Key("number", "plain", "plain"))
        known.settings[STARTS] = Setting((scalars.count(starts, limits.STARTS),))


def _text(typed: Any) -> str:
    if not isinstance(typed, str) or not typed.strip():
        remedy = "Give one expression in the columns of the tables, in quotes if it has a comma"
        raise ValueError(f"{'has no value' if typed is None else f'is {scalars.shown(typed)}'}. {remedy}.")
    return typed.strip()


def _bounds(name: str, typed: Any, known: Declared) -> tuple[float, float]:
    if name not in known.names:
        hint = scalars.suggestion(name, sorted(known.names), VARY) if known.names else "Declare it in `parameters`."
        raise ValueError(f"is not a parameter. {hint}")
    given, measure = known.settings[PARAMETERS + name], known.settings.get(MEASURES + name, Setting(("plain",)))
    if given.swept or isinstance(start := given.values[0], Formula):
        raise ValueError("is swept, or made from other parameters. Give it one number, from which the search starts.")
    if not isinstance(typed, list) or len(typed) != 2:
        raise ValueError(f"is {scalars.shown(typed)}. Give its two bounds, as in [0.01, 0.1].")
    lower, upper = map(scalars.real, known.number(known.read(typed), Key("number", measure.values[0], "plain")))
    if not lower < upper:
        raise ValueError(f"has the empty bounds [{lower:g}, {upper:g}]. Give the lower one first, and a higher one.")
    if not lower <= start <= upper:
        raise ValueError(f"has bounds that leave out its value {start:g}, from which the search starts. Change one.")
    return lower, upper


def without_spaces(path: str, value: Any) -> Any:
    """The value of a setting as it is compared: the spaces in an objective or a condition mean nothing."""
    is_an_expression = path in (MINIMISE, MAXIMISE) or path.startswith(CONDITIONS)
    return "".join(value.split()) if is_an_expression else value
