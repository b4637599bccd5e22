"""Where hpcheat has had to guess, and the guess may change the physics."""

from __future__ import annotations

from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from hpcheat.config.document import Document
from hpcheat.config.points import baths, parts
from hpcheat.config.points.view import SettingError, View
from hpcheat.model.chain import Chain
from hpcheat.model.drive import CustomShape
from hpcheat.model.point import Point
from hpcheat.model.spectral import Custom, Tabulated
from hpcheat.model.survey import Survey

CUT_OFF = 0.01  # J at a table's last row, as a share of its peak, from which what lies beyond would matter
LATE_START = 0.1, 3.0  # the same at its first row, if that is so many of its steps from ω = 0


def doubts(point: Point, view: View, document: Document) -> Iterator[tuple[str, str]]:
    """Keys and what to say of them."""
    levels = point.model.dimension
    for section in [view.section("bath"), *view.sections("baths").values()]:
        if not section.items:
            continue
        if levels > 2 and "coupling" in section.values and not document.has(path := section.prefix + "coupling"):
            spin = f"{levels - 1}/2" if levels % 2 == 0 else f"{levels // 2}"
            problem = f"is not given, so it is the Sz of one spin {spin}, which is not the coupling of several qubits"
            yield path, f"{problem} or of an oscillator. Give the operator, or write `coupling: sz`."
        for term in baths.terms(section):
            yield from _of_density(term)
        yield from _of_shape(section.section("switch"), point)
    for section in [*view.sections("leads").values(), *view.sections("dissipators").values()]:
        yield from _of_shape(section.section("switch"), point)
    for term in view.sections("system.drive").values():
        yield from _of_shape(term, point)
    if point.counts_work and len(point.times) and not isinstance(point.model, Chain):
        given, path = parts.initial_state(view, point.model), "system.initial_state"
        if not np.allclose(given, point.model.initial_state, atol=1e-9):
            yield path, "does not commute with H(0), so the first measurement of the energy dephases it."


def _of_shape(term: View, point: Point) -> Iterator[tuple[str, str]]:
    span = term.get("period") or (float(point.times[-1]) if len(point.times) else 0.0)
    if not (span and callable(term.get("shape"))):
        return
    try:
        survey = CustomShape(term.get("shape"), term.get("points", ())).survey(span)
    except SettingError:
        raise
    except (ValueError, ArithmeticError) as error:
        raise term.error("shape", f"cannot be used: {error}.") from error
    yield from _of_survey(survey, term.prefix + "shape", "t", bool(term.get("points")), point.time_unit)


@lru_cache(maxsize=256)
def _of_density(term: View) -> tuple[tuple[str, str], ...]:
    density = baths.density(term)
    if isinstance(density, Custom):
        return tuple(_of_survey(density.survey(), term.prefix + "function", "ω", bool(density.points)))
    if not isinstance(density, Tabulated) or not (peak := max(density.values)):
        return ()
    path, (first, second, *_), last = term.prefix + "table", density.frequencies, density.frequencies[-1]
    if (share := density.values[-1] / peak) > CUT_OFF:
        problem = f"stops at ω = {last:g}, where J is still {share:.0%} of its peak, and J is taken as zero beyond"
        return ((path, f"{problem}. The heat lacks what lies there. Extend it, or end it with a row of J = 0."),)
    if (share := density.values[0] / peak) > LATE_START[0] and first > LATE_START[1] * (second - first):
        problem = f"starts at ω = {first:g}, where J is already {share:.0%} of its peak, and J is guessed below"
        return ((path, f"{problem}. Extend it towards ω = 0."),)
    return ()


def _of_survey(
    survey: Survey, path: str, variable: str, has_points: bool, unit: float = 1.0
) -> Iterator[tuple[str, str]]:
    remedy = f"Name the {variable} of each narrow feature in `points`."
    if survey.is_flat:
        found = f"has the same value at all {survey.samples:,} places where it was sampled"
        yield path, f"{found}. If it has a narrow pulse or peak, that was missed. {remedy}"
    elif survey.glimpses and not has_points:
        found = f"has a feature at {variable} = {survey.glimpses[0] / unit:.6g} that is hardly wider than the sampling"
        yield path, f"{found}, so others like it may have been missed. {remedy}"
