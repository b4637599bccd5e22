"""A bath's section as a spectral density and a temperature."""

from __future__ import annotations

from functools import lru_cache

from hpcheat.config.points.view import SettingError, View
from hpcheat.model.bath import Bath
from hpcheat.model.spectral import Brownian, Custom, PowerLaw, SpectralDensity, Sum, Tabulated

NOT_OF_THE_DENSITY = ("temperature", "beta", "coupling", "switch", "terms")
SLOWEST_TAIL = 0.2  # J must fall as ω^(−0.2) for its reorganisation energy to converge within floating point
NARROWEST_PEAK = 1e-6  # width over frequency


def _power_law(view: View) -> SpectralDensity:
    view.expect("a power-law spectral density", {"alpha", "cutoff"}, {"exponent", "cutoff_shape"})
    density = PowerLaw(**view.values)
    if density.tail() < SLOWEST_TAIL - 1e-12:
        raise view.error("exponent", "makes the mean heat diverge under a Drude cutoff. Give at most 1.8.")
    return density


def _brownian(view: View) -> SpectralDensity:
    view.expect("a Brownian peak", {"alpha", "frequency", "width"}, set())
    if view.get("width") < NARROWEST_PEAK * view.get("frequency"):
        raise view.error("width", f"is below the limit of {NARROWEST_PEAK:g} of the frequency. Widen the peak.")
    return Brownian(**view.values)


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


# The first of these keys that a section has decides its kind.
KINDS = {"table": _tabulated, "function": _custom, "cutoff": _power_law, "frequency": _brownian, "width": _brownian}


@lru_cache(maxsize=4096)
def density(view: View) -> SpectralDensity:
    return next((build for key, build in KINDS.items() if key in view.values), _power_law)(view)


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
