"""The keys of a drive or a switch as a shape in time."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import lru_cache

from hpcheat.config.expressions.curves import Curve
from hpcheat.config.points.view import View
from hpcheat.config.settings.schema import SHAPE_KEYS
from hpcheat.model.drive import CustomShape, Polyline, Pulse, Repeated, Shape, Sine


def shape(view: View, end: float) -> Shape:
    """`end` is that of the run, up to which a formula is searched for its features."""
    once = _unrepeated(view, view.get("period") or end or 1.0)
    return Repeated(once, view.get("period")) if view.get("period") else once


@lru_cache(maxsize=256)
def _recorded(formula: CustomShape, span: float) -> CustomShape:
    """The span is an argument for the cache's sake, since two shapes that differ only in it compare as equal."""
    return replace(formula, function=formula.record)


def _unrepeated(view: View, span: float) -> Shape:
    name, common, smooth = view.get("shape"), {"operator", "amplitude", "shape", "period"}, view.get("smooth", False)
    if callable(name):
        view.expect("a function", set(), common | {"points"})
        own = CustomShape(name, view.get("points", ()), span)
        try:
            return _recorded(own, span) if isinstance(name, Curve) else own
        except ValueError as error:
            raise view.error("shape", f"cannot be used: {error}.") from error
    needed, allowed = SHAPE_KEYS[name]
    view.expect(f"the shape {name}", needed, allowed | common)
    if name in ("sin", "cos"):
        return Sine(view.get("frequency"), view.get("phase", 0.0) + (name == "cos") * math.pi / 2)
    if name == "gaussian":
        return Pulse(view.get("centre"), view.get("width"))
    if name == "table":
        times, values = view.get("table").array.real.T.tolist()
        return Polyline(tuple(times), tuple(values), smooth)
    if view.get("stop") <= view.get("start", 0):
        raise view.error("stop", "must come after the ramp's start. Give a later time.")
    return Polyline((view.get("start", 0.0), view.get("stop")), (0.0, 1.0), smooth)
