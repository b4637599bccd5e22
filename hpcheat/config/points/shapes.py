"""The keys of a drive or a switch as a shape in time."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import lru_cache

import numpy as np

from hpcheat.arrays import Array
from hpcheat.config.expressions.curves import Curve
from hpcheat.config.points.view import View
from hpcheat.config.settings.schema import SHAPE_KEYS
from hpcheat.model.drive import CustomShape, Knots, Polyline, Pulse, Repeated, Shape, Sine

FREE, VALUES = "free", "values"  # the name of that shape, and the key under which a search puts its knots


def shape(view: View, end: float) -> Shape:
    """`end` is that of the run, up to which a formula is searched for its features."""
    once = knots(view, end) if view.get("shape") == FREE else _unrepeated(view, view.get("period") or end or 1.0)
    return Repeated(once, view.get("period")) if view.get("period") else once


def knots(view: View, end: float) -> Knots:
    """A free shape: as a search has set it, or else its first guess."""
    needed, allowed = SHAPE_KEYS[FREE]
    keys = View(view.prefix, tuple((key.partition(".")[0], value) for key, value in view.items))
    keys.expect("a free shape", needed, allowed | {"operator", "amplitude", "shape", "period", "if", VALUES})
    if not (span := view.get("period") or end):
        raise view.error("period", "is missing: without a time section, a free shape needs it. Add it.")
    lower, upper = knot_bounds(view)
    times = np.linspace(0, span, len(lower))
    values = view.get(VALUES) or tuple(np.clip(_guessed(view, times, (lower + upper) / 2), lower, upper).tolist())
    bounds = view.get("between.0"), view.get("between.1")
    return Knots(tuple(times.tolist()), values, view.get("smooth", False), view.prefix[:-1], bounds)


def knot_bounds(view: View) -> tuple[Array, Array]:
    """The lowest and the highest value of each knot, which are the same where it is pinned."""
    lowest, highest = view.get("between.0"), view.get("between.1")
    if view.get("knots") < 2:
        raise view.error("knots", "is 1, but a free shape has a knot at each end. Give 2 or more.")
    if not lowest < highest:
        raise view.error(
            "between", f"has the empty bounds [{lowest:g}, {highest:g}]. Give the lower one first, and a higher one."
        )
    bounds = np.repeat([[lowest], [highest]], view.get("knots"), axis=1)
    for key, place in (("first", 0), ("last", -1)):
        if (pinned := view.get(key)) is not None:
            if not lowest <= pinned <= highest:
                raise view.error(key, f"is {pinned:g}, which is not between {lowest:g} and {highest:g}. Change one.")
            bounds[:, place] = pinned
    return bounds[0], bounds[1]


def _guessed(view: View, times: Array, middles: Array) -> Array:
    """Without a `guess`, a straight line between the ends, each pinned or else in the middle of the bounds."""
    if not (guess := view.section("guess")).items:
        return np.linspace(middles[0], middles[-1], len(times))
    if guess.get("shape") == FREE:
        raise guess.error("shape", "cannot be free. Give a formula, a table or another shape to start from.")
    return guess.get("amplitude", 1.0) * shape(guess, float(times[-1]))(times)


@lru_cache(maxsize=256)
def _recorded(formula: CustomShape, span: float) -> CustomShape:
    """The span is an argument for the cache's sake, since two shapes that differ only in it compare as equal."""
    return replace(formula, function=formula.record)


def _unrepeated(view: View, span: float) -> Shape:
    name, common, smooth = (
        view.get("shape"),
        {"operator", "amplitude", "shape", "period", "if"},
        view.get("smooth", False),
    )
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
