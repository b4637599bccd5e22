"""A bath's section as a spectral density and a temperature."""

from __future__ import annotations

from dataclasses import MISSING, fields
from functools import lru_cache
from typing import Any

from hpcheat.config.points.view import SettingError, View
from hpcheat.model.bath import Bath
from hpcheat.model.spectral import CLOSED_FORMS, SLOWEST_TAIL, Custom, SpectralDensity, Sum, Tabulated

NOT_OF_THE_DENSITY = ("temperature", "beta", "coupling", "switch", "terms")


def _closed_form(view: View) -> SpectralDensity:
    """The one whose keys fit best. A key that does not fit is then refused."""

    def keys(form: Any) -> tuple[set[str], set[str]]:
        return {item.name for item in fields(form) if item.default is MISSING}, {item.name for item in fields(form)}

    def misfit(form: Any) -> tuple[int, int]:
        needed, taken = keys(form)
        return len(set(view.values) - taken), len(needed - set(view.values))

    form = min(CLOSED_FORMS, key=misfit)
    view.expect(form.title, *keys(form))
    if problem := (density := form(**view.values)).problem():
        raise view.error(*problem)
    return density


def _tabulated(view: View) -> SpectralDensity:
    view.expect("a tabulated spectral density", {"table"}, {"alpha"})
    frequencies, values = view.get("table").array.real.T
    return Tabulated(tuple(frequencies.tolist()), tuple((view.get("alpha", 1.0) * values).tolist()))


def _custom(view: View) -> SpectralDensity:
    view.expect("a spectral density from a function", {"function", "cutoff"}, {"points"})
    density = Custom(view.get("function"), view.get("cutoff"), view.get("points", ()))
    try:
        Bath(density, 0).bandwidth()
    except SettingError:
        raise
    except (ValueError, ArithmeticError) as error:
        raise view.error("function", f"cannot be integrated: {error}.") from error
    if density.tail() < SLOWEST_TAIL:
        raise view.error("function", "falls too slowly at high frequency, so the mean heat diverges. Add a cutoff.")
    return density


@lru_cache(maxsize=4096)
def density(view: View) -> SpectralDensity:
    return (_tabulated if "table" in view.values else _custom if "function" in view.values else _closed_form)(view)


def terms(view: View) -> list[View]:
    """The sections whose spectral densities add up to the bath's."""
    own = tuple(item for item in view.items if item[0].partition(".")[0] not in NOT_OF_THE_DENSITY)
    listed = list(view.sections("terms").values())
    return [View(view.prefix, own), *listed] if own or not listed else listed


def bath(view: View) -> Bath:
    temperature, beta = view.get("temperature"), view.get("beta")
    if temperature is None and beta is None:
        raise view.error("temperature", "is missing. Add it, or its inverse beta.")
    if temperature is not None and beta is not None:
        raise view.error("beta", "cannot go with temperature. Keep one of them.")
    parts = [density(term) for term in terms(view)]
    return Bath(parts[0] if len(parts) == 1 else Sum(tuple(parts)), 1 / beta if beta else temperature)
