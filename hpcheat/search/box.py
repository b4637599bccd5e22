"""One run of one of SciPy's optimisers within a box: L-BFGS-B without conditions, and SLSQP with them."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np

from hpcheat.arrays import Array

MOST_STEPS = 400
REMEMBERED_STEPS = 30  # by L-BFGS-B
STALLED = 10  # steps that together change nothing
UNDEFINED = 1e3  # stands in for a scaled function that has no value, so that a line search turns back

Vector = Callable[[Array], Array]


class _Stalled(Exception):
    """The optimiser no longer changes anything, as where a condition can only just be met."""


@dataclass(frozen=True)
class Aim:
    """The first of the `values` is to be least. The `conditions` mark those that must be 0, or at least 0."""

    values: Vector
    slopes: Vector
    conditions: dict[str, Array]  # by SciPy's names, "eq" and "ineq"

    def has_value(self, x: Array) -> bool:
        values = self.values(x)
        return bool(
            np.isfinite(np.concatenate([values[:1], *(values[rows] for rows in self.conditions.values())])).all()
        )

    def merit(self, x: Array, tolerated: float) -> tuple[float, float]:
        """Places are ranked by how far they break a condition beyond what is `tolerated`, and then by the objective."""
        values = np.nan_to_num(self.values(x), nan=np.inf)
        broken = [abs(values[rows]) if kind == "eq" else -values[rows] for kind, rows in self.conditions.items()]
        return max(tolerated, *np.concatenate([[0], *broken])) if self.has_value(x) else np.inf, values[0]


@dataclass
class Way:
    """The places that an optimiser has tried. The last is where it ended."""

    places: list[Array]
    undefined: list[Array] = field(default_factory=list)  # those at which the aim has no value
    has_succeeded: bool = True


def optimised(
    aim: Aim, start: Array, box: Array, metric: Array, least_gain: float, same: Vector, watch: Callable[[Array], None]
) -> Way:
    """The optimiser sees (x − start) × `metric`. `same` gives the known place that stands for x, if there is one."""
    from scipy.optimize import Bounds, minimize  # slow to import

    way, first = Way([start]), np.nan_to_num(aim.values(start)[0])

    def place(z: Array) -> Array:
        return same(np.clip(start + np.nan_to_num(z) / metric, *box)) if z.any() else start

    def objective(z: Array) -> float:
        if aim.has_value(x := place(z)):
            return aim.values(x)[0] - first
        way.undefined.append(x)
        return UNDEFINED

    def objective_slopes(z: Array) -> Array:
        way.places.append(x := place(z))
        recent = np.nan_to_num([aim.values(earlier) for earlier in way.places[-STALLED:]], nan=UNDEFINED)
        if len(recent) == STALLED and np.ptp(recent, axis=0).max() < least_gain:
            raise _Stalled
        watch(x)
        return aim.slopes(x)[0] / metric

    def constraint(kind: str, rows: Array) -> dict[str, object]:
        return {
            "type": kind,
            "fun": lambda z: np.nan_to_num(aim.values(place(z))[rows], nan=-UNDEFINED),
            "jac": lambda z: aim.slopes(place(z))[rows] / metric,
        }

    options = {"ftol": least_gain, "maxiter": MOST_STEPS}
    with warnings.catch_warnings(), suppress(_Stalled):
        warnings.filterwarnings("ignore", "Values in x were outside bounds")  # by rounding
        result = minimize(
            objective,
            np.zeros(len(start)),
            method="SLSQP" if aim.conditions else "L-BFGS-B",
            jac=objective_slopes,
            bounds=Bounds(*((box - start) * metric)),
            constraints=[constraint(*pair) for pair in aim.conditions.items()],
            options=options if aim.conditions else options | {"gtol": 0, "maxcor": REMEMBERED_STEPS},
        )
        way.places.append(place(result.x))
        way.has_succeeded = bool(result.success)
    return way
