"""From a document to its settings by their dotted paths, or to an error that names the key and the remedy."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from pydantic import ValidationError

from hpcheat.config.document import Document
from hpcheat.config.settings.schema import Bath, Counting, Input, Numerics, Section, System, Time, UnknownKey
from hpcheat.config.settings.values import Setting
from hpcheat.config.text import scalars
from hpcheat.errors import InputError


def validate(document: Document) -> dict[str, Setting]:
    """Every setting, defaults included, by its dotted path."""
    try:
        return dict(_flatten(_completed(Input.model_validate(document.tree, context=document.folder)), ""))
    except ValidationError as errors:
        # A missing key comes last, since it may only be in the wrong place.
        error = min(errors.errors(include_url=False), key=lambda error: error["type"] == "missing")
    path, cause = ".".join(map(str, error["loc"])), error.get("ctx", {}).get("error")
    if isinstance(cause, UnknownKey):
        prefix = f"{path}." if path else ""
        path, problem = prefix + cause.key, f"is not a setting. {_hint(cause, prefix)}"
    elif error["type"] == "missing":
        problem = "is missing. Add it."
    else:
        wanted = "a list of sections" if error["type"] == "list_type" else "names, each with its value"
        problem = str(cause) if cause else f"must hold {wanted}. Check its indentation."
    raise InputError(document.describe(path, problem))


def _completed(given: Input) -> Input:
    """Files and checkpoints are matched by their settings, so a newer key is absent while it has its default."""
    for bath in (given.bath, *given.baths.values()):
        if bath and bath.couplings:
            bath.coupling = None
    if given.numerics.lamb_shift == Setting((False,)):
        given.numerics.lamb_shift = None
    counting = given.counting
    if counting.of == Setting(("heat",)):
        counting.of = None
    for flag in ("joint", "waiting"):
        if getattr(counting, flag) == Setting((False,)):
            setattr(counting, flag, None)
    of, carriers = counting.of.values if counting.of else ("heat",), (*given.leads, *given.dissipators)
    names = (*["bath"] * bool(given.bath), *given.baths, *carriers)
    if counting.bath is None and len(names) > 1:
        with_heat = tuple(name for name in names if name not in given.dissipators or given.dissipators[name].energy)
        names = (carriers if "particles" in of else with_heat) or names
        is_counted = (
            any(counting.cumulants.values) or counting.u or counting.s or counting.frequencies or counting.waiting
        )
        is_one = of == ("work",) or not is_counted
        counting.bath = Setting((min(names),)) if is_one else Setting(names, swept=len(names) > 1)
    return given


def _hint(unknown: UnknownKey, prefix: str) -> str:
    if ":" in unknown.key or "=" in unknown.key:
        return "Write `key: value`, with a space after the colon."
    sections: dict[str, type[Section]] = {
        "system": System,
        "bath": Bath,
        "time": Time,
        "counting": Counting,
        "numerics": Numerics,
    }
    for name, section in sections.items():
        if unknown.key in section.model_fields:
            return f"Did you mean {name}.{unknown.key}? Move it there, or check its indentation."
    return scalars.suggestion(
        unknown.key, unknown.choices + ["units", "parameters", "optimise", "derived"] * (not prefix), prefix
    )


def _flatten(node: Any, path: str) -> Iterator[tuple[str, Setting]]:
    if isinstance(node, Setting):
        yield path[1:], node
    elif not isinstance(node, tuple | None):
        for key, child in enumerate(node) if isinstance(node, list) else dict(node).items():
            yield from _flatten(child, f"{path}.{key}")
