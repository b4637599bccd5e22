"""Each kind of result of the uniform engine, with Redfield's equation in place of the compressed baths."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar

import numpy as np

from hpcheat.engines.influence import channels, channels_apart
from hpcheat.engines.job import Tick
from hpcheat.engines.redfield.equation import Levels, RedfieldCounting, RedfieldDynamics
from hpcheat.engines.uniform.bath.functional import Functional
from hpcheat.engines.uniform.joint import space as spaces
from hpcheat.engines.uniform.joint.counting import Counting
from hpcheat.engines.uniform.joint.dynamics import Dynamics
from hpcheat.engines.uniform.joint.purpose import Purpose
from hpcheat.engines.uniform.joint.setup import Setup
from hpcheat.engines.uniform.journal import Journal
from hpcheat.engines.uniform.quantities import by_mode, chi, correlation, covariance, cumulants, rare, steady
from hpcheat.engines.uniform.quantities.base import Quantity, Run
from hpcheat.engines.uniform.refinement import Refinement, RunNumerics
from hpcheat.engines.uniform.solve.propagators.evolution import Evolution
from hpcheat.engines.uniform.solve.states.gibbs import GibbsState
from hpcheat.model.counted import Counted
from hpcheat.model.tilt import Tilt


@dataclass(frozen=True, eq=False)
class _Setup(Setup):
    field: float = 0.0
    tilt: Tilt | None = None

    @cached_property
    def dynamics(self) -> RedfieldDynamics:
        space, of_work = spaces.join(list(self.functionals.values()), self.cut), self.point.counts_work
        # In the eigenbasis of H, the rounding of a large energy cannot populate a far level.
        joined = self.point.model, list(self.functionals), space, np.linalg.eigh(self.point.model.hamiltonian)[1]
        if self.tilt:
            return RedfieldDynamics(*joined, heat_field=-1j, tilted=self.tilt.fields)
        fields = self.field * (not of_work), self.field * of_work
        return RedfieldDynamics(*joined, 0.0, *fields, self.point.counted)


class _Redfield(Quantity):
    def counting(self, dynamics: Dynamics, counted: Counted, ends_in_trace: bool = False) -> Counting:
        return RedfieldCounting(dynamics, counted, ends_in_trace)

    def setup(self, refinement: Refinement, purpose: Purpose, tick: Tick) -> _Setup:
        used = (
            channels_apart(self.model) if purpose.is_joint or purpose.tilt else channels(self.model, self.point.counted)
        )
        empty = {c: (Functional.of_no_reservoir if c.exchanges else Functional.of_no_bath)() for c in used}
        baths = {channel: replace(own, is_hermitian=not purpose.field) for channel, own in empty.items()}
        numerics = RunNumerics(dt=math.nan, precision=math.nan, horizon=math.nan, bond=1, states=1, excess=0)
        return _Setup(self.point, baths, spaces.Cut(), numerics, purpose.field, purpose.tilt)


class Cumulants(_Redfield, cumulants.Cumulants):
    def first_state(self, made: Setup, refinement: Refinement, journal: Journal) -> GibbsState:
        """At weak coupling, `equilibrium` is the Gibbs state of the system alone, which the model holds."""
        return GibbsState(made.dynamics.start, 0.0)


class Chi(_Redfield, chi.Chi):
    def evaluate(
        self, refinement: Refinement, fields: list[float], previous: Run | None, journal: Journal
    ) -> list[Run]:
        return [self._at(refinement, u, journal) for u in fields]

    def _at(self, refinement: Refinement, u: float, journal: Journal) -> Run:
        made, page = (
            self.setup(refinement, Purpose(0.0, abs(u)), journal.tick),
            journal.page(chi=np.ones(len(self.times), complex)),
        )
        dynamics, first = made.dynamics, made.dynamics.values(0.0)
        start = Levels(dynamics, first).phases(-dynamics.work_field) @ dynamics.start
        evolution = Evolution(dynamics, None, float(self.times[-1]), self.solver(refinement), journal.tick)
        for moment in evolution.through(page, start, first, self.times):
            measured = Levels(dynamics, moment.values).phases(dynamics.work_field) @ moment.state
            page["chi"][moment.index] = dynamics.trace(measured)[0] if moment.index else 1
        return Run(chi.samples_at(u, page["chi"]), made.used(evolution.shortest_step))


class Steady(_Redfield, steady.Steady):
    pass


class Correlation(_Redfield, correlation.Correlation):
    pass


class Spectrum(_Redfield, correlation.Spectrum):
    pass


class HeatSpectrum(_Redfield, by_mode.HeatSpectrum):
    pass


class CurrentSpectrum(_Redfield, by_mode.CurrentSpectrum):
    pass


class Covariance(_Redfield, covariance.Covariance):
    pass


class SteadyCovariance(_Redfield, covariance.SteadyCovariance):
    pass


class _Tilted:
    """Without the secular approximation, the equation conserves the energy only on average."""

    may_shift: ClassVar[bool] = False

    def counting_along(self, dynamics: Dynamics, direction: Counted) -> Counting:
        return RedfieldCounting(dynamics, direction)


class GeneratingFunction(_Tilted, _Redfield, rare.GeneratingFunction):
    pass


class EfficiencyRate(_Tilted, _Redfield, rare.EfficiencyRate):
    pass


QUANTITIES: dict[str, type[Quantity]] = {quantity.samples.kind: quantity for quantity in _Redfield.__subclasses__()}
