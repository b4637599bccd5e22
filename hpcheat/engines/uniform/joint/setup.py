"""A rung made ready to run: its functionals, and the way to propagate them."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

from hpcheat.engines.influence import channels, ringing
from hpcheat.engines.uniform.bath.cache import functional, paths_for
from hpcheat.engines.uniform.journal import Journal
from hpcheat.engines.uniform.rung import Rung, Used, tolerance
from hpcheat.engines.uniform.solve.exact import ExactFlow
from hpcheat.engines.uniform.solve.propagation import TIMES_AT_ONCE, Flow, Propagation
from hpcheat.engines.uniform.solve.split import SplitFlow
from hpcheat.errors import BudgetError
from hpcheat.model.point import Point

LARGEST_EXACT = 1600  # rows of a real generator that is still always exponentiated, and not split in steps
STEP_COST = 4.0  # × bond × rows for each step within the horizon, where exponentiating costs rows³
MOST_GROWTH = 0.3  # the exponent, over the horizon, from which a growing mode is damped


def affordable_bond(point: Point, counted_directly: bool) -> int:
    """The largest bond dimension within `max_bond` and `max_memory`."""
    pairs, count = point.model.dimension**2, len(channels(point.model))
    # Three matrices of paths × paths while building, or the steps and the states while running.
    states = 120 if counted_directly else 12 * TIMES_AT_ONCE
    for bond in range(point.numerics.max_bond, 0, -1):
        building = (230 if counted_directly else 130) * paths_for(bond) ** 2
        running = 16 * pairs * (8 * count * bond**2 + (states if count > 1 else 4 * states) * float(bond) ** count)
        if max(building, running) <= point.numerics.max_memory:
            return bond
    raise BudgetError(f"nothing fits in numerics.max_memory = {point.numerics.max_memory / 1e6:.3g} MB: raise it")


@dataclass(frozen=True, eq=False)
class Setup:
    """A rung made ready to run: one propagation, or a coarse and a fine one to extrapolate from."""

    propagations: list[Propagation]
    numerics: Used

    @property
    def weights(self) -> tuple[float, ...]:
        """Richardson's, for an error quadratic in the step."""
        return (1.0,) if len(self.propagations) == 1 else (-1 / 3, 4 / 3)


def setup(point: Point, rung: Rung, field: float, horizon: float, stride: float, dt: float, journal: Journal) -> Setup:
    """`field` is built into the counted bath's functional. `stride` is the most frequent duration."""
    model, links = point.model, channels(point.model)
    made = [functional(link.environment, horizon, field * (link is links[0]), rung, journal.tick) for link in links]
    if rung.damped or any(ringing(link.environment, horizon)[0] for link in links):
        made = [replace(f, fastest_growth=MOST_GROWTH / horizon) for f in made]
    rows = model.dimension**2 * made[0].bond * (1.6 if field else 1)
    effort = 3 if made[0].fastest_growth else 1  # damping takes an eigendecomposition
    exact = (
        len(made) == 1
        and not model.drives
        and not rung.dt
        and effort * rows <= max(LARGEST_EXACT, math.sqrt(STEP_COST * made[0].bond * horizon / dt))
        and 300 * rows**2 <= point.numerics.max_memory
    )
    flows: list[Flow]
    if exact:
        flows = [ExactFlow(model, links[0].operator, made[0], stride, journal.tick)]
    else:
        flows = [
            SplitFlow(model, links, made, dt, substeps, journal.tick) for substeps in ((1,) if rung.dt else (1, 2))
        ]
    wanted = [tolerance(link.environment, rung) for link in links]
    excess = max(f.dropped / limit * (f.bond == rung.max_bond) for f, limit in zip(made, wanted, strict=True))
    step, precision = math.nan if exact else dt / len(flows), rung.precision or -10 * math.log10(wanted[0])
    numerics = Used(step, precision, rung.memory_time or horizon, max(f.bond for f in made), excess)
    return Setup([Propagation(model, links, made, flow, journal) for flow in flows], numerics)
