"""Which theory applies to a point, and what it predicts there."""

from __future__ import annotations

import numpy as np

from hpcheat import theory
from hpcheat.arrays import Array
from hpcheat.model.operators import spin
from hpcheat.model.system import Model

WEAK = 0.25  # the relaxation rate over the splitting at T = 0, up to which Born-Markov dynamics is drawn


def spin_boson(model: Model) -> tuple[float, float] | None:
    """The bias and the tunnelling, if this is the paper's model with any one bath."""
    if (
        model.dimension != 2
        or model.shapes
        or model.counted_copies[1:]
        or model.in_equilibrium
        or model.counted.bath.rotating_wave
        or model.has_uncounted_losses
        or not model.counted.is_active
    ):
        return None
    h = model.hamiltonian
    plain = np.array_equal(model.counted.coupling, spin("sz", 2)) and not h.imag.any()
    return (float((h[0, 0] - h[1, 1]).real), float(2 * h[0, 1].real)) if plain else None


def is_independent_boson(model: Model) -> bool:
    return (fields := spin_boson(model)) is not None and fields[1] == 0


def long_time_heats(model: Model) -> dict[str, float]:
    fields = spin_boson(model)
    if fields is None or fields[0] != 0 or fields[1] == 0:
        return {}
    bath = model.counted.bath
    energy = float(np.trace(model.initial_state @ model.hamiltonian).real - np.trace(model.hamiltonian).real / 2)
    return {
        "additive, $t\\to\\infty$": theory.additive_heat(bath, fields[1], energy),
        "variational, $t\\to\\infty$": theory.silbey_harris(bath, fields[1], energy).heat,
    }


def weak_coupling_spin(model: Model, times: Array) -> Array | None:
    if (fields := spin_boson(model)) is None or fields[1] == 0:
        return None
    bath, splitting = model.counted.bath, np.hypot(*fields)
    if np.pi / 2 * bath.density(splitting) > 2 * WEAK * splitting:
        return None
    return theory.born_markov(bath, times, fields[1], fields[0], model.initial_state)


def independent_boson_fdr(model: Model, time: float) -> float:
    bath = model.counted.bath
    if spin_boson(model) is None or not bath.temperature or not time:
        return np.nan
    mean, variance = (float(theory.independent_boson_cumulant(bath, order, time)) for order in (1, 2))
    return variance / (bath.temperature * mean) if np.isfinite(variance) else np.nan
