"""What rules out a correlation or a spectrum at a point."""

from __future__ import annotations

from collections.abc import Collection, Iterator

from hpcheat.config import limits
from hpcheat.config.points.view import SettingError
from hpcheat.config.study import SPECTRA, Study
from hpcheat.engines.quantities.registry import KINDS
from hpcheat.model.conserved import why_not_unique
from hpcheat.model.point import Point
from hpcheat.model.slow_noise import INFINITE_AT_ZERO, diverges_at_zero

PAIRS, FREQUENCIES = "system.correlations", "counting.frequencies"


def refuse(point: Point, kinds: Collection[str]) -> None:
    model, has_frequencies = point.model, bool(len(point.frequencies))
    if any(len(operators) == 3 for operators in point.correlations.values()) and not len(point.times):
        raise SettingError(PAIRS, "has three operators, which have no spectrum. Add a time section.")
    if point.correlations and not (len(point.times) or has_frequencies):
        raise SettingError(PAIRS, f"needs times or frequencies. Add a time section, or {FREQUENCIES}.")
    if has_frequencies and not kinds:
        uses = f"A spectrum needs {PAIRS}, and the noise of a current {SPECTRA}"
        uses += "; the heat by mode needs positive frequencies, and heat to be counted"
        raise SettingError(FREQUENCIES, f"gives no result here. {uses}.")
    if point.correlations and model.period() is None:
        remedy = "Use sines in simple ratios, or give each shape a period"
        raise SettingError(PAIRS, f"is taken in the steady state, which needs drives with a common period. {remedy}.")
    if "noise_spectrum" in kinds and point.counted.of != "particles":
        raise SettingError(SPECTRA, "has noise_spectrum, which is of particles. Set `counting.of: particles`.")
    if "noise_spectrum" in kinds and model.period() != 0:
        raise SettingError(
            SPECTRA, "has noise_spectrum, which needs a steady state without drives, switches or operations."
        )
    for name, operators in point.correlations.items():
        if len(operators) == 3 and any(model.is_odd(own) and model.is_even(own) for own in operators):
            raise SettingError(
                f"{PAIRS}.{name}", "mixes terms that are even and odd in the fermions. Give each its own entry."
            )
    span = max(float(point.times[-1]) if "heat_spectrum" in kinds else 0.0, model.period() or 0.0)
    if has_frequencies and (steps := span * abs(point.frequencies).max()) > limits.STEPS:
        raise SettingError(
            FREQUENCIES, f"needs {steps:.3g} steps, past the limit of {limits.STEPS:,}. Check the units."
        )


def refuse_unwanted(study: Study) -> None:
    """Each table that `counting.spectra` lists must have what else it needs."""
    for name in study.listed(SPECTRA)[0] if SPECTRA in study.settings else ():
        for need in (need for need in KINDS[name].needs if not study.has(need)):
            raise SettingError(SPECTRA, f"has {name}, which needs {need.value}.")


def doubts(point: Point) -> Iterator[tuple[str, str]]:
    if point.correlations and (reason := why_not_unique(point.model)):
        yield PAIRS, f"has no answer, as {reason}"
    for name, pair in point.correlations.items():
        if len(pair) == 2 and 0 in point.frequencies and diverges_at_zero(point.model, pair):
            yield f"{PAIRS}.{name}", f"has a spectrum that {INFINITE_AT_ZERO}"
