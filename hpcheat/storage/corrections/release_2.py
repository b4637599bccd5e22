"""What release 2 may have got wrong, as far as the settings tell."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from hpcheat.engines.system import is_unresolved
from hpcheat.model.conserved import conserved_quantity
from hpcheat.model.harmonics import ALWAYS_LISTED
from hpcheat.model.point import Point

WIDEST_RANGE = 1e7  # of the orders of u in one matrix; release 2 dropped what was 1e-14 of the largest
SLOWEST_TRUSTED = 1e-9  # relaxation rate, as a share of the fastest frequency, from which it found `equilibrium`
Fault = tuple[Sequence[str], str]  # what it touches, and why


def _energy_unit(point: Point) -> Iterator[Fault]:
    model = point.model
    has_orders = model.shapes or (model.has_uncounted_losses and not point.counts_work)
    energies = [model.fastest_rate(model.period() or 0.0), *(c.bath.bandwidth() for c in model.active_contacts)]
    if point.numerics.engine == "uniform" and model.dimension <= 4 and has_orders and any(energies):
        orders = 2 * math.ceil(point.orders / 2)
        if max(abs(math.log(energy)) for energy in energies if energy) * orders > math.log(WIDEST_RANGE):
            yield ("cumulants", "steady") if model.shapes else ("cumulants",), "its energies are far from 1 in its unit"


def short_pulses(point: Point) -> Iterator[Fault]:
    model, dt = point.model, point.numerics.dt
    if (period := model.period()) and len(model.breakpoints(period)):
        yield ("correlation",), "the average over the period could miss a short pulse"
    if point.numerics.engine == "tempo" and dt and model.drives:
        starts = dt * np.arange(round(point.times[-1] / dt))
        if is_unresolved(model, starts, dt, float(point.times[-1])).any():
            yield ("cumulants", "chi"), "the drive changes within a time step"


def _equilibrium(point: Point) -> Iterator[Fault]:
    """The slowest relaxation is estimated by the golden rule."""
    model, start = point.model, np.zeros(1)
    if not model.in_equilibrium or not len(point.times) or conserved_quantity(model.frozen()) is not None:
        return
    energies, vectors = np.linalg.eigh(model.hamiltonian_at(start)[0])
    gaps = np.maximum(abs(energies[:, None] - energies), 1e-100)
    rates, fastest = np.zeros_like(gaps), np.ptp(energies)
    for contact in model.frozen().active_contacts:
        bath, fastest = contact.bath, max(fastest, contact.bath.bandwidth())
        rates += (
            abs(vectors.conj().T @ contact.coupling @ vectors) ** 2 * bath.density(gaps) * bath.thermal_factor(gaps)
        )
    np.fill_diagonal(rates, 0)
    if np.linalg.eigvalsh(np.diag(rates.sum(axis=1)) - rates)[1] < SLOWEST_TRUSTED * fastest:
        yield ("cumulants", "chi"), "its equilibrium state was found from a relaxation that is too slow for that"


def _high_harmonics(point: Point) -> Iterator[Fault]:
    model = point.model
    period = model.period()
    if period and (
        len(model.breakpoints(period)) or 3 * model.fastest_rate(period) * period > 2 * math.pi * ALWAYS_LISTED
    ):
        yield ("spectrum", "current_spectrum"), f"its lines beyond the harmonic {ALWAYS_LISTED} were left out"


FAULTS: tuple[Callable[[Point], Iterator[Fault]], ...] = (_energy_unit, short_pulses, _equilibrium, _high_harmonics)
