"""What rules out a correlation or a spectrum at a point."""

from __future__ import annotations

from collections.abc import Collection, Iterator

from hpcheat.config import limits
from hpcheat.config.points.view import SettingError
from hpcheat.model.conserved import why_not_unique
from hpcheat.model.point import Point
from hpcheat.model.slow_noise import INFINITE_AT_ZERO, diverges_at_zero

PAIRS, FREQUENCIES = "system.correlations", "counting.frequencies"


def refuse(point: Point, kinds: Collection[str]) -> None:
    model, has_frequencies = point.model, bool(len(point.frequencies))
    if point.correlations and not (len(point.times) or has_frequencies):
        raise SettingError(PAIRS, f"needs times or frequencies. Add a time section, or {FREQUENCIES}.")
    if has_frequencies and not kinds:
        uses = f"A spectrum needs {PAIRS}; the heat by mode needs positive frequencies, and heat to be counted"
        raise SettingError(FREQUENCIES, f"gives no result here. {uses}.")
    if point.correlations and model.period() is None:
        remedy = "Use sines in simple ratios, or give each shape a period"
        raise SettingError(PAIRS, f"is taken in the steady state, which needs drives with a common period. {remedy}.")
    span = max(float(point.times[-1]) if "heat_spectrum" in kinds else 0.0, model.period() or 0.0)
    if has_frequencies and (steps := span * abs(point.frequencies).max()) > limits.STEPS:
        raise SettingError(
            FREQUENCIES, f"needs {steps:.3g} steps, past the limit of {limits.STEPS:,}. Check the units."
        )


def doubts(point: Point) -> Iterator[tuple[str, str]]:
    if point.correlations and (reason := why_not_unique(point.model)):
        yield PAIRS, f"has no answer, as {reason}"
    for name, pair in point.correlations.items():
        if 0 in point.frequencies and diverges_at_zero(point.model, pair):
            yield f"{PAIRS}.{name}", f"has a spectrum that {INFINITE_AT_ZERO}"
