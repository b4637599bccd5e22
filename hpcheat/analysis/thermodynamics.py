"""A point's rows in the tables that follow from the system's state."""

from __future__ import annotations

import math

import numpy as np

from hpcheat.analysis import outcomes
from hpcheat.analysis.stored import StoredPoint
from hpcheat.arrays import Array
from hpcheat.config.points.point import observables
from hpcheat.config.study import Study
from hpcheat.engines.quantities.kind import Rows, on_grid, where
from hpcheat.model.dissipator import NO_RESERVOIR
from hpcheat.model.needs import Need
from hpcheat.model.operators import SPIN_NAMES, entropy, spin
from hpcheat.model.samples import CumulantSamples
from hpcheat.model.state_functions import StateFunction
from hpcheat.statistics.uncertainty import ROUNDING

ENERGIES = ("energy_change", "work", "operation_energy")


def _expectation(states: Array, operator: Array) -> Array:
    return np.sum(states * operator.swapaxes(-1, -2), axis=(-1, -2)).real


def _rows(stored: StoredPoint, runs: dict[str, Array]) -> Rows:
    reached = np.isfinite([values[0] for values in runs.values()]).any(axis=0) & stored.usable[0]
    return where({"t": stored.times} | stored.with_errors(runs), reached)


def thermodynamics_rows(stored: StoredPoint) -> Rows:
    """The work is that of the drives, and −⟨H_I⟩ for switching the couplings off. So Q = W − ΔU is a check."""
    model, samples = stored.model, stored.samples(CumulantSamples)
    states, empty = samples.state, samples.drive_work * math.nan
    is_a_spin = not stored.study.parts or stored.study.parts.is_one_spin
    runs = {name: _expectation(states, spin(name, model.dimension)) if is_a_spin else empty for name in SPIN_NAMES}
    information = entropy(states) if stored.has(Need.MATRIX) else empty
    runs["energy_change"] = samples.energy_change(model, stored.point.times)
    runs["work"] = samples.work(model.in_equilibrium)
    runs["entropy_change"] = information - information[:, :1]
    runs["entropy_production"] = runs["entropy_change"] + _entropy_flow(stored, runs["work"] - runs["energy_change"])
    if model.operations:
        runs |= {"operation_energy": samples.operation_energy, "information": outcomes.information(stored)}
    rows = _rows(stored, runs)
    for name in (name for name in ENERGIES if name in runs):  # their rounding may be the same in all refinements
        rounding = np.where(rows[name] == 0, 0.0, ROUNDING * model.energy_range(0.0))
        rows[f"{name}_error"] = np.maximum(rows[f"{name}_error"], rounding)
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


def observed(study: Study, index: int, means: Array, states: Array, times: Array | None) -> Rows:
    """Return each observable of a point: in the `means` if it is linear, and otherwise in the `states`.

    Without any times, those are at the start of a period.
    """

    def hamiltonians() -> Array:
        model = study.point(index).model
        found = model.hamiltonian_before(np.array([model.period() or 0.0]) if times is None else times)
        return found * math.nan if any(drive.condition for drive in model.drives) else found

    return {
        name: own.of(states, hamiltonians) if isinstance(own, StateFunction) else _expectation(means, own)
        for name, own in observables(study.view(index), study.dimension).items()
    }


def observable_rows(stored: StoredPoint) -> Rows:
    samples = stored.samples(CumulantSamples)
    if not stored.has(Need.MATRIX):
        means = np.moveaxis(samples.observable_means, -1, 0)
        return _rows(stored, dict(zip(stored.point.observables, means, strict=True)))
    return _rows(stored, observed(stored.study, stored.index, samples.state, samples.state, stored.point.times))


def state_rows(stored: StoredPoint) -> Rows:
    found = stored.with_errors({"state": np.moveaxis(stored.samples(CumulantSamples).state, 1, -1)})
    state, error = (np.moveaxis(array, -1, 0) for array in found.values())
    levels = np.arange(stored.model.dimension)
    axes = {"t": stored.times, "row": levels, "column": levels}
    rows = on_grid(axes, {"re": state.real, "im": state.imag, "error": error})
    return where(rows, np.isfinite(rows["re"]) & stored.usable[0])
