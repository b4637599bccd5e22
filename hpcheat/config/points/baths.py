"""A bath's section as a spectral density and a temperature."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection
from dataclasses import MISSING, fields
from functools import lru_cache
from typing import Any

import numpy as np

from hpcheat.config import limits
from hpcheat.config.expressions.curves import Curve
from hpcheat.config.points.view import SettingError, View
from hpcheat.model.bath import Bath
from hpcheat.model.lead import Band, Lead, TabulatedBand
from hpcheat.model.spectral import CLOSED_FORMS, SLOWEST_TAIL, Custom, SpectralDensity, Sum, Tabulated

NOT_OF_THE_DENSITY = ("temperature", "beta", "coupling", "couplings", "switch", "terms", "rotating_wave")
STRENGTHS = ("alpha", "reorganisation_energy", "rate", "strength")  # of which a density takes one
SEARCHED = 1e-20, 1e20, 200_001  # the frequencies among which the peak of a formula is sought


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
    function, scale = view.get("function"), view.get("cutoff")
    needed = {"function"} if isinstance(function, Curve) else {"function", "cutoff"}
    view.expect("a spectral density from a function", needed, {"cutoff", "points"})
    if not scale:
        frequencies = np.geomspace(*SEARCHED)
        scale = float(frequencies[np.argmax(np.nan_to_num(function(frequencies), posinf=0))])
    density = Custom(function, scale, view.get("points", ()))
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
    if "function" in view.values:
        return _custom(view)
    make = _tabulated if "table" in view.values else _closed_form
    return make(_with_alpha(_with_width(view), make))


def _replaced(view: View, old: Collection[str], name: str, value: float) -> View:
    return View(view.prefix, (*(item for item in view.items if item[0] not in old), (name, value)))


def _with_width(view: View) -> View:
    for key in ("quality", "strength"):
        if key in view.values and "frequency" not in view.values:
            raise view.error(key, "belongs to a Brownian peak. Add its frequency, or remove this key.")
    if "quality" not in view.values:
        return view
    if "width" in view.values:
        raise view.error("quality", "cannot go with width. Keep one of them.")
    return _replaced(view, ["quality"], "width", view.get("frequency") / view.get("quality"))


def _with_alpha(view: View, make: Callable[[View], SpectralDensity]) -> View:
    """Put `alpha` in the place of a strength that is given as a paper gives it."""
    given = [key for key in STRENGTHS if key in view.values]
    if len(given) > 1:
        raise view.error(given[1], f"cannot go with {given[0]}, as each sets the strength. Keep one of them.")
    if ("rate" in given) != ("at" in view.values):
        missing = "at" if "rate" in given else "rate"
        raise view.error(missing, "is missing: rate and at go together, as 2π J(at) = rate. Add it.")
    if given in ([], ["alpha"]):
        return view
    (key,), unit = given, make(_replaced(view, [*given, "at"], "alpha", 1.0))
    if key == "strength":
        alpha = view.get(key) ** 2 * view.get("width") / (math.pi * view.get("frequency") ** 3)
        return _replaced(view, given, "alpha", alpha)
    each = 2 * math.pi * float(unit(np.array(view.get("at")))) if key == "rate" else Bath(unit, 0).polaron_shift()
    if not view.get(key) < limits.MAGNITUDE * each:
        raise view.error("at" if key == "rate" else key, "cannot set the strength, since J is zero there.")
    return _replaced(view, [key, "at"], "alpha", view.get(key) / each)


def terms(view: View) -> list[View]:
    """The sections whose spectral densities add up to the bath's."""
    own = tuple(item for item in view.items if item[0].partition(".")[0] not in NOT_OF_THE_DENSITY)
    listed = list(view.sections("terms").values())
    return [View(view.prefix, own), *listed] if own or not listed else listed


def temperature(view: View) -> float:
    temperature, beta = view.get("temperature"), view.get("beta")
    if temperature is None and beta is None:
        raise view.error("temperature", "is missing. Add it, or its inverse beta.")
    if temperature is not None and beta is not None:
        raise view.error("beta", "cannot go with temperature. Keep one of them.")
    return 1 / beta if beta else temperature


def bath(view: View) -> Bath:
    kept, parts = temperature(view), [density(term) for term in terms(view)]
    return Bath(parts[0] if len(parts) == 1 else Sum(tuple(parts)), kept, view.get("rotating_wave", False))


def lead(view: View) -> Lead:
    potential = view.get("chemical_potential", 0.0)
    shared = (*NOT_OF_THE_DENSITY, "chemical_potential")
    own = View(view.prefix, tuple(item for item in view.items if item[0].partition(".")[0] not in shared))
    if "table" in own.values:
        own.expect("a tabulated band", {"table"}, set())
        band: Band = TabulatedBand.of(*map(tuple, own.get("table").array.real.T.tolist()))
    elif "bandwidth" in own.values:
        own.expect("a band", {"gamma", "bandwidth"}, {"band_shape", "centre"})
        shape = own.get("band_shape", "lorentzian")
        band = Band(own.get("gamma"), own.get("centre", potential), own.get("bandwidth"), shape)
    else:
        own.expect("a band without a bandwidth", {"gamma"}, set())
        band = Band(own.get("gamma"), potential)
    return Lead(band, temperature(view), chemical_potential=potential)
