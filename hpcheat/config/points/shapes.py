"""The keys of a drive or a switch as a shape in time."""

from __future__ import annotations

import math

from hpcheat.config.points.view import View
from hpcheat.config.settings.schema import SHAPE_KEYS
from hpcheat.model.drive import CustomShape, Polyline, Pulse, Repeated, Shape, Sine


def shape(view: View) -> Shape:
    once = _unrepeated(view)
    return Repeated(once, view.get("period")) if view.get("period") else once


def _unrepeated(view: View) -> Shape:
    name, common, smooth = view.get("shape"), {"operator", "amplitude", "shape", "period"}, view.get("smooth", False)
    if callable(name):
        view.expect("a function", set(), common | {"points"})
        return CustomShape(name, view.get("points", ()))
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
