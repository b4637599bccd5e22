"""A point's rows in the tables that follow from the system's state."""

from __future__ import annotations

import math

import numpy as np

from hpcheat.analysis import outcomes
from hpcheat.analysis.stored import StoredPoint
from hpcheat.arrays import Array
from hpcheat.config.points.point import observables
from hpcheat.engines.quantities.kind import Rows, on_grid, where
from hpcheat.model.dissipator import NO_RESERVOIR
from hpcheat.model.operators import SPIN_NAMES, entropy, spin
from hpcheat.model.samples import CumulantSamples, SteadySamples


def _expectation(states: Array, operator: Array) -> Array:
    return np.sum(states * operator.swapaxes(-1, -2), axis=(-1, -2)).real


def _rows(stored: StoredPoint, runs: dict[str, Array]) -> Rows:
    reached = np.isfinite([values[0] for values in runs.values()]).any(axis=0) & stored.usable[0]
    return where({"t": stored.times} | stored.with_errors(runs), reached)


def thermodynamics_rows(stored: StoredPoint) -> Rows:
    """The work is that of the drives, and −⟨H_I⟩ for switching the couplings off. So Q = W − ΔU is a check."""
    model, samples = stored.model, stored.samples(CumulantSamples)
    states = samples.state
    runs = {name: _expectation(states, spin(name, model.dimension)) for name in SPIN_NAMES}
    if stored.study.parts and not stored.study.parts.is_one_spin:
        runs = {name: values * math.nan for name, values in runs.items()}
    information = entropy(states)
    runs["energy_change"] = samples.energy_change(model, stored.point.times)
    runs["work"] = samples.work(model.in_equilibrium)
    runs["entropy_change"] = information - information[:, :1]
    runs["entropy_production"] = runs["entropy_change"] + _entropy_flow(stored, runs["work"] - runs["energy_change"])
    if model.operations:
        runs |= {"operation_energy": samples.operation_energy, "information": outcomes.information(stored)}
    rows = _rows(stored, runs)
    if model.dissipators and len(rows["t"]) == len(stored.times):
        for other in _other_reservoirs(stored):
            flow = other.with_errors({"flow": _own_entropy_flow(other)})
            rows["entropy_production"] = rows["entropy_production"] + flow["flow"]
            rows["entropy_production_error"] = rows["entropy_production_error"] + flow["flow_error"]
    return rows


def _other_reservoirs(stored: StoredPoint) -> list[StoredPoint]:
    return [StoredPoint(stored.contents, index) for index in stored.study.other_baths_of(stored.index)]


def _own_entropy_flow(stored: StoredPoint) -> Array:
    return stored.cumulant_runs[:, 0] / (stored.model.counted.bath.temperature or math.nan)


def _entropy_flow(stored: StoredPoint, total_heat: Array) -> Array:
    """Σ Q/T over the baths. The uncounted ones take what the first law leaves.

    A dissipator's energy need not be that of H. Beside one this is only the counted reservoir's term, and the others
    are added from their own points.
    """
    model, heat = stored.model, stored.cumulant_runs[:, 0]
    if stored.study.bath_names == [NO_RESERVOIR] and not (model.coupled_contacts or model.lindblad):
        return 0 * total_heat
    if model.dissipators:
        is_known = stored.study.counts_every_bath and not (model.lindblad or model.given)
        return _own_entropy_flow(stored) if is_known else heat * math.nan
    if model.given:  # the counted heat is then that of some histories only
        is_known = not any(lead.bath.chemical_potential for lead in model.leads) and not model.lindblad
        return total_heat / ((model.common_temperature() or math.nan) if is_known else math.nan)
    if stored.point.counts_work:  # from equilibrium, the coupling's share of the entropy is not known
        if any(lead.bath.chemical_potential for lead in model.leads):
            return total_heat * math.nan
        return total_heat / (math.nan if model.in_equilibrium else model.common_temperature() or math.nan)
    potentials = {contact.bath.chemical_potential for contact in model.active_contacts}
    if stored.point.counted.of != "heat" or (model.has_uncounted_losses and potentials != {0}):
        return heat * math.nan  # the first law then leaves the heats open
    others = {contact.bath.temperature for contact in model.uncounted_contacts if contact.is_active}
    if model.jumps or len(others) > 1:
        stored.warnings.append(
            "the entropy production is empty: with Lindblad terms or three temperatures, not every heat is known."
        )
        return heat * math.nan
    flow = heat / (model.counted.bath.temperature or math.nan)
    return flow + (total_heat - heat) / (others.pop() or math.nan) if others else flow


def observable_rows(stored: StoredPoint) -> Rows:
    states = stored.samples(CumulantSamples).state
    operators = observables(stored.layout.study.view(stored.index), stored.model.dimension)
    return _rows(stored, {name: _expectation(states, operator) for name, operator in operators.items()})


def steady_observable_rows(stored: StoredPoint) -> Rows:
    """Under a drive, these are the means over a period."""
    (slot,), samples = stored.layout.slots["steady"], stored.samples(SteadySamples)
    states = (samples.mean_state if stored.model.period() else samples.steady_state)[:, None]
    if stored.usable[slot] and np.isnan(states[0]).all() and np.isfinite(samples.steady_state[0]).all():
        stored.warnings.append("an earlier release stored no mean over the period. Run the input into a new file.")
    operators = observables(stored.study.view(stored.index), stored.model.dimension)
    runs = {name: _expectation(states, operator) for name, operator in operators.items()}
    return where(stored.with_errors(runs, slot, timed=False), stored.usable[[slot]])


def _matrix_rows(stored: StoredPoint, runs: Array, slot: int, axes: dict[str, Array]) -> Rows:
    """`runs` is (run, time, row, column)."""
    found = stored.with_errors({"state": np.moveaxis(runs, 1, -1)}, slot, timed=bool(axes))
    state, error = (np.moveaxis(array, -1, 0) for array in found.values())
    levels = np.arange(stored.model.dimension)
    rows = on_grid(axes | {"row": levels, "column": levels}, {"re": state.real, "im": state.imag, "error": error})
    return where(rows, np.isfinite(rows["re"]) & stored.usable[slot])


def state_rows(stored: StoredPoint) -> Rows:
    return _matrix_rows(stored, stored.samples(CumulantSamples).state, 0, {"t": stored.times})


def steady_state_rows(stored: StoredPoint) -> Rows:
    runs = stored.samples(SteadySamples).steady_state[:, None]
    return _matrix_rows(stored, runs, stored.layout.slots["steady"][0], {})
