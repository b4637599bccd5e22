"""Fourier integrals of two-time correlations, for any generator and at any number of frequencies.

    F(ω) = ∫ dt ∫ dt′ exp[iω(t − t′)] ⟨A(t) B(t′)⟩,    over t′ < t.

B kicks the ket of the joint state, so the baths keep their memory across it. The kicks so far, each with its
exp(−iωt′), add up to one state for each ω, and a few members span all of those. Over a short panel of time,
exp(iωt) is a few Legendre polynomials, so each of these feeds one new member. A long time at weak
coupling is instead taken at once.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
from numpy.polynomial import legendre
from scipy.special import spherical_jn

from hpcheat.arrays import Array
from hpcheat.engines.algebra.operators import Action, Operator, summed
from hpcheat.engines.algebra.terms import Instant, Term
from hpcheat.engines.backends.base import Backend
from hpcheat.engines.journal import Page
from hpcheat.engines.linalg import svd
from hpcheat.engines.schedule import INSTANT
from hpcheat.engines.solve import pace
from hpcheat.engines.solve.propagators.cascade import Cascade, evolved
from hpcheat.engines.solve.propagators.dormand_prince import DormandPrince
from hpcheat.engines.solve.settings import SolverSettings
from hpcheat.model.drive import Shape

WIDEST_PHASE = 8.0  # of the highest frequency across a panel; a wider panel needs more polynomials, each a member
MOST_STEPS = 300  # in a panel, which is as much as a stop can lose
DEGREES = np.arange(30)  # enough for exp(iωt) to rounding at that phase
WIDEST_STEP_PHASE, STEP_PHASE = 2.5, 8.0  # of the highest frequency in a step: at most, and times tolerance^(1/8)
SERIES_SHARE, RANK_SHARE = 0.1, 0.3  # of the tolerance, below which a polynomial and a member are dropped
BATCH_COST = 10.0  # a step of the whole batch costs as much as so many of one state
LEAST_REAL = 1e-4  # the share of F below which the error of its real part counts as absolute
LEAST_MEMBER = 1e-6  # against which a member's error is measured, as a share of what a panel could feed it


@dataclass(frozen=True, eq=False)
class Probe:
    """An operator of the system, which may be multiplied by a bath's switch."""

    operator: Array
    shape: Shape | None = None

    def factor(self, t: Array) -> Array:
        return self.shape(t) if self.shape else np.ones(np.shape(t))

    @property
    def adjoint(self) -> Probe:
        return Probe(self.operator.conj().T, self.shape)

    @cached_property
    def on_the_ket(self) -> Operator:
        return summed([Term(self.operator)])


def weighed(backend: Backend, x: Array) -> Array:
    """Return a batch as columns whose norm measures an error."""
    return backend.as_columns(backend.importance * x)


def unweighed(backend: Backend, columns: Array) -> Array:
    return backend.from_columns(columns) / backend.importance


class TwoTimeTransform:
    """It gives F(ω) at some frequencies. Its batch holds the unkicked state, then the members, then those being fed."""

    def __init__(self, backend: Backend, frequencies: Array, end: float, solver: SolverSettings):
        self.backend, self.frequencies, self.solver = backend, frequencies, solver
        highest = float(abs(frequencies).max()) or 1 / end
        self.breakpoints, self.instant, self.end = np.r_[0, backend.model.breakpoints(end), end], INSTANT * end, end
        self.events = {time: event for time, event in backend.model.register.until(end) if time < end - self.instant}
        self.breakpoints = np.union1d(self.breakpoints, list(self.events))
        phase = min(WIDEST_STEP_PHASE, STEP_PHASE * solver.tolerance ** (1 / 8))
        self.longest_step = min(pace.longest_step(backend, solver), phase / highest)
        self.longest_panel = min(WIDEST_PHASE / highest, MOST_STEPS * self.longest_step)
        self.step = self.shortest = math.inf

    def integrals(self, page: Page, x: Array, read: Probe, kick: Probe, times: Array, connected: bool = False) -> Array:
        """Return F up to each time, from the state x at 0: (time, ω). The page ends with the `members` and `weights`.

        If `connected`, each kick is taken without its mean, which leaves the part of a correlation that decays.
        """
        count = len(self.frequencies)
        if "now" not in page:
            page.update(now=0.0, x=x + 0j, members=x[:, :0] + 0j, weights=np.zeros((0, count), complex), step=math.inf)
            page.update(total=np.zeros(count, complex), found=np.zeros((len(times), count), complex))
        self.step = float(page["step"])
        for start, stop in pairwise(self.breakpoints.tolist()):
            ends = np.union1d(times[(start < times) & (times < stop)], stop)
            if not connected and page["now"] == start and self._is_long(start, stop):
                self._at_once(page, ends, read, kick, times)
            for lower, upper in self._panels(np.r_[start, ends]):
                if lower >= page["now"]:
                    self._through_a_panel(page, lower, upper, read, kick, connected)
                    page["found"][times >= upper] = page["total"]
        return page["found"]

    def _through_a_panel(
        self, page: Page, lower: float, upper: float, read: Probe, kick: Probe, connected: bool
    ) -> None:
        series, x = self._series(lower, upper), page["x"]
        whole = np.concatenate([x, page["members"], np.zeros((len(x), len(series), x.shape[2]), complex)], axis=1)
        whole, moments = self._across(whole, lower, upper, len(series), read, kick, connected)
        weights = np.r_[page["weights"], series.conj()]
        total = page["total"] + np.sum(series * (moments[:, 1:] @ weights), axis=0)
        members, weights = self._compressed(whole[:, 1:], weights)
        page.update(now=upper, x=whole[:, :1], members=members, weights=weights, total=total, step=self.step)

    def _is_long(self, start: float, stop: float) -> bool:
        """Whether a basis for each frequency costs less than the steps between these two breakpoints."""
        steps = BATCH_COST * (stop - start) / self.longest_step / len(self.frequencies)
        is_free = math.isinf(self.solver.longest_step) and self.backend.equation.is_constant(start, stop)
        return is_free and pace.follows_what_lasts(self.backend, steps)

    def _at_once(self, page: Page, ends: Array, read: Probe, kick: Probe, times: Array) -> None:
        """Go to the last of the ends, if that can be done. With Y for the kicks so far, each ω is one `Cascade`:

        dY/dt = (L + iω) Y + B X,    dF/dt = Tr A Y.
        """
        backend, now, middle = self.backend, float(page["now"]), np.array(page["now"] + ends[-1]) / 2
        values, reader = backend.equation.values(middle), backend.reader(read.operator * read.factor(middle))
        kicking, factor = backend.action(kick.on_the_ket, Instant.of(values)), kick.factor(middle)
        before = self._operated(np.concatenate([page["x"], page["members"]], axis=1), now)
        for k in range(int(page.setdefault("done", 0)), len(self.frequencies)):
            frequency = self.frequencies[k]
            cascade = Cascade(
                backend,
                values,
                np.array([0, frequency]),
                lambda members: factor * kicking(members[0]),
                lambda members: reader(members[1])[None],
                _scales,
            )
            kicked = np.exp(1j * frequency * now) * page["weights"][:, k] @ before[:, 1:]
            start = np.stack([before[:, 0], kicked], axis=1)
            if not (results := evolved(cascade, start, page["total"][k : k + 1], ends - now, 0.0, self.solver)):
                page["done"] = 0
                return
            for end, (_, (total,)) in zip(ends, results, strict=True):
                page["found"][times >= end, k] = total
            page[f"after {k}"], page["done"] = results[-1][0], k + 1
        after = [page.pop(f"after {k}") for k in range(len(self.frequencies))]
        kicks, phases = np.stack([own[:, 1] for own in after], axis=1), np.exp(-1j * self.frequencies * ends[-1])
        members, weights = self._compressed(kicks, np.diag(phases))
        page.update(now=ends[-1], x=after[0][:, :1], members=members, weights=weights, done=0)
        page["total"] = page["found"][-1].copy()

    def _operated(self, x: Array, time: float) -> Array:
        equation = self.backend.equation
        if event := self.events.get(time):
            return self.backend.action(equation.operation(event), Instant.of(equation.heights))(x)
        return x

    def followed(self, members: Array, read: Probe) -> tuple[Array, Array]:
        """Return the members at the end, without kicks, and ∫ exp(iωt) ⟨A⟩ dt in each: (ω, member)."""
        total = np.zeros((len(self.frequencies), members.shape[1]), complex)
        self.step = math.inf
        for lower, upper in self._panels(self.breakpoints):
            series = self._series(lower, upper)
            members, moments = self._across(members, lower, upper, len(series), read)
            total += series.T @ moments
        return members, total

    def _panels(self, edges: Array) -> Iterator[tuple[float, float]]:
        for start, stop in pairwise(edges.tolist()):
            yield from pairwise(np.linspace(start, stop, math.ceil((stop - start) / self.longest_panel) + 1).tolist())

    def _series(self, lower: float, upper: float) -> Array:
        """Write exp(iωt) as a series in the panel's Legendre polynomials: (degree, ω)."""
        phases, degrees = self.frequencies * (upper - lower) / 2, DEGREES[:, None]
        series = (2 * degrees + 1) * (1j * np.where(phases < 0, -1, 1)) ** degrees * spherical_jn(degrees, abs(phases))
        needed = np.flatnonzero(abs(series).max(axis=1) > SERIES_SHARE * self.solver.tolerance)[-1] + 1
        return series[:needed] * np.exp(1j * self.frequencies * (upper + lower) / 2)

    def _across(
        self,
        x: Array,
        lower: float,
        upper: float,
        degrees: int,
        read: Probe,
        kick: Probe | None = None,
        connected: bool = False,
    ) -> tuple[Array, Array]:
        """Return the batch at `upper`, and ∫ Pₙ ⟨A⟩ dt in each of it: (degree, member).

        A `kick` feeds the last of the batch.
        """
        backend, moments, reader = self.backend, list[Array](), self.backend.reader(read.operator)
        kicking_action = kick and backend.action(kick.on_the_ket, Instant.of(backend.equation.heights))
        x = self._operated(x, lower)
        if upper - lower < self.instant:
            return x, np.zeros((degrees, x.shape[1]))

        def action(values: Array, reading: Array, kicking: Array) -> Action:
            def slope(y: Array) -> Array:
                change = backend.generator(values)(y)
                moments.append(np.outer(reading, reader(y)))
                if kicking_action:
                    kicked = kicking_action(y[:, :1])
                    kicked -= backend.trace(kicked)[0] * y[:, :1] if connected else 0
                    change[:, -degrees:] += kicked * kicking[:, None]
                return change

            return slope

        def actions(times: Array) -> list[Action]:
            moments.clear()
            polynomials = legendre.legvander(2 * (times - lower) / (upper - lower) - 1, degrees - 1)
            readings, kicks = (polynomials * probe.factor(times)[:, None] for probe in (read, kick or read))
            return list(map(action, backend.equation.values(times), readings, kicks))

        def sizes(errors: Array, y: Array) -> Array:
            largest = abs(backend.importance * y).max(axis=(0, 2))
            scales = np.full(len(largest), largest.max() or 1)
            if kick:
                scales[0], scales[1:] = (
                    1,
                    max(largest[1:].max(), LEAST_MEMBER * (upper - lower) * abs(kick.operator).max()) or 1,
                )
            return (abs(backend.importance * errors).max(axis=(1, 3)) / scales).max(axis=1) / self.solver.tolerance

        stepper = DormandPrince(actions, sizes, self.longest_step, self.solver.tick, self.step, latest=self.end)
        stepper.integrand = lambda _: np.reshape(moments, (len(moments), -1))
        x = stepper.advance(x, lower, upper)[0]
        self.step, self.shortest = stepper.step, min(self.shortest, stepper.shortest)
        return x, (stepper.integral + np.zeros(degrees * x.shape[1])).reshape(degrees, -1)

    def _compressed(self, members: Array, weights: Array) -> tuple[Array, Array]:
        """Write the same states in fewer members, each as large as it matters."""
        columns = weighed(self.backend, members)
        if not np.isfinite(columns).all():
            return members[:, :1] * np.nan, weights[:1]
        basis, triangle = np.linalg.qr(columns)
        sizes = np.linalg.norm(states := triangle @ weights, axis=0)
        left, values, right = svd(states / np.where(sizes > 0, sizes, 1))
        kept, largest = values > RANK_SHARE * self.solver.tolerance, sizes.max() / (values[0] or 1)
        columns = basis @ (left * values * largest)[:, kept]
        return unweighed(self.backend, columns), right[kept] * sizes / (largest or 1)


def _scales(of_members: Array, tallies: Array) -> Array:
    """The real part of F is what is wanted, and away from a resonance it is far below the imaginary one."""
    sizes = np.r_[of_members, np.maximum(abs(tallies.real), LEAST_REAL * abs(tallies))]
    return np.where(sizes > 0, sizes, 1)


def transform_from_the_start(
    backend: Backend, read: Probe, kick: Probe, frequencies: Array, times: Array, solver: SolverSettings, page: Page
) -> tuple[Array, float]:
    """Return F from the initial state up to each time, (time, ω), and the shortest step."""
    kicks = TwoTimeTransform(backend, frequencies, float(times[-1]), solver)
    return kicks.integrals(page, backend.start, read, kick, times), kicks.shortest
