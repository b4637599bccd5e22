"""The plots of machines: their modes, their protocol, and the strokes of a cycle."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from hpcheat.analysis.canvas import BAND, Canvas, Picture
from hpcheat.analysis.labels import LABELS, context, describe, literal, with_unit
from hpcheat.analysis.machine import is_a_machine
from hpcheat.analysis.plots import Plots, against, mark_operations, swept
from hpcheat.analysis.report import with_error
from hpcheat.analysis.stored import StoredPoint
from hpcheat.analysis.table import Table
from hpcheat.arrays import Array
from hpcheat.config.grid import COUNTED
from hpcheat.config.study import Study
from hpcheat.model.contact import Contact
from hpcheat.model.needs import Need
from hpcheat.model.samples import PHASES, SteadySamples
from hpcheat.model.transitions import main_transitions
from hpcheat.storage.reader import Contents

POWERS = ("power", "electrical_power")
SAMPLES = 2000
FAR_CUTOFF = 10.0  # J is drawn up to its bandwidth, but to no more than so many times the highest transition
TRANSITION: dict[str, Any] = {"marker": "o", "ls": "", "ms": 6}


def machine(table: Table, doubtful: Array) -> Plots:
    if not is_a_machine(table.study):
        return
    columns = table.columns
    currents = [name for name in columns if name.startswith("current_") and f"{name}_error" in columns]
    names = [name for name in POWERS if np.nan_to_num(columns.get(name, 0)).any()] or currents
    names += ["efficiency"] * bool(np.isfinite(columns["efficiency"]).any())
    unconverged = np.zeros(table.study.size, bool)
    unconverged[table.points] = ~columns["converged"]
    for path in swept(table):
        yield f"machine_vs_{path}", against(table, path, names, unconverged, bounds={"efficiency": "carnot"})


def _baths(study: Study) -> list[Contact]:
    """One contact of each bath at the first point, in the order of their colours."""
    return list({contact.name: contact for contact in study.point(0).model.contacts}.values())


def _draw_shapes(canvas: Canvas, study: Study, end: float, is_a_cycle: bool = False) -> None:
    mark_operations(canvas, study.point(0), end, is_a_cycle)
    panel, model, unit = canvas.panels["protocol"], study.point(0).model, study.units.size("time")
    breakpoints = model.breakpoints(end)[:SAMPLES]
    pieces = np.r_[0, breakpoints, end]
    t = np.union1d(np.linspace(0, end, SAMPLES), np.linspace(pieces[:-1] * (1 + 1e-12), pieces[1:], 20))
    if (model.drives or model.operations) and study.has(Need.MATRIX):
        levels = np.linalg.eigvalsh(model.hamiltonian_at(t))
        canvas.name("gap of the lowest two levels", panel.plot(t / unit, levels[:, 1] - levels[:, 0], "k", lw=1.3)[0])
    for k, contact in enumerate(_baths(study)):
        if contact.switch:
            band = panel.fill_between(t / unit, contact.switch(t), color=f"C{k}", alpha=0.35, lw=0)
            canvas.name(f"switch of {literal(contact.name)}", band)
    for k, condition in enumerate(dict.fromkeys(drive.condition for drive in model.drives if drive.condition)):
        drives = [replace(own, condition=None) for own in model.drives if own.condition in (None, condition)]
        levels = np.linalg.eigvalsh(replace(model, drives=tuple(drives)).hamiltonian_at(t))
        (line,) = panel.plot(t / unit, levels[:, 1] - levels[:, 0], lw=1.3, color=f"C{len(study.bath_names) + k}")
        canvas.name(f"that gap if {literal(str(condition))}", line)


def _canvas(study: Study, panels: list[str]) -> Canvas:
    def label(name: str) -> str:
        unit = study.units.label(energy=1, time=-(name == "flows"))
        return with_unit(LABELS.get(name, name), unit * (name not in ("drives", "cycle_entropy")))

    title = "; ".join(filter(None, [describe(study, 0, COUNTED), context(study, names_the_bath=False)]))
    return Canvas(panels, with_unit(LABELS["t"], study.units.label(time=1)), title, label)


def _draw_densities(canvas: Canvas, study: Study) -> None:
    panel, model = canvas.panels["densities"], study.point(0).model
    marked = [[] if own.is_a_dissipator else main_transitions(model, own.name) for own in _baths(study)]
    ends = [0.0, *(1.3 * transition.frequency for some in marked for transition in some)]
    far = FAR_CUTOFF * (max(ends) - min(ends) or np.inf)
    for contact in model.contacts:
        middle, reach = contact.bath.chemical_potential, min(contact.bath.bandwidth(), far)
        ends += [middle + 1.2 * reach, middle - 1.2 * reach] if contact in model.leads else [reach]
    lowest, highest = min(ends), max(ends) or 1
    for k, (contact, transitions) in enumerate(zip(_baths(study), marked, strict=True)):
        if contact.is_a_dissipator:
            continue
        frequencies, is_lead = np.array([transition.frequency for transition in transitions]), contact in model.leads
        density, factor = contact.bath.density, 2 * np.pi if is_lead else 1
        w = np.union1d(np.linspace(lowest, highest, SAMPLES), np.clip(density.landmarks(), lowest, highest))
        w = w if is_lead else w[w > 0]
        (line,) = panel.plot(w, factor * density(w), color=f"C{k}", lw=2.4 - 0.4 * min(k, 4))
        canvas.name(rf"${'Γ' if is_lead else 'J'}$ of {literal(contact.name)}", line)
        if transitions:
            heights = factor * density(frequencies)
            canvas.theory("densities", frequencies, heights, f"C{k}", "its main transitions", **TRANSITION)
        if is_lead:
            canvas.theory(
                "densities", [contact.bath.chemical_potential], [0], f"C{k}", "its μ", marker="^", ls="", ms=9
            )
    panel.set(xlabel=with_unit(LABELS["omega"], study.units.energy), xlim=(lowest, highest), ylim=0)
    panel.set_ylabel(panel.get_ylabel().replace("$J(", r"$J$ or $\Gamma(" if model.leads else "$J("))


def overview(study: Study) -> Picture:
    """The baths and the protocol of the first point, before anything is computed."""
    point, model = study.point(0), study.point(0).model
    end = float(point.times[-1]) if len(point.times) else model.period() or 1.0
    has_modes = not all(contact.is_a_dissipator for contact in model.contacts)
    wanted = {"densities": has_modes, "protocol": model.shapes or not has_modes, "drives": model.drives}
    canvas = _canvas(study, [name for name, is_wanted in wanted.items() if is_wanted])
    if has_modes:
        _draw_densities(canvas, study)
    if wanted["protocol"]:
        _draw_shapes(canvas, study, end, is_a_cycle=bool(model.period()) and not len(point.times))
    t = np.union1d(np.linspace(0, end, SAMPLES), model.breakpoints(end)[:SAMPLES])
    for k, drive in enumerate(model.drives):
        line = canvas.panels["drives"].plot(
            t / point.time_unit, drive.shape(t), color=f"C{len(study.bath_names) + k}", lw=1.3
        )[0]
        canvas.name(f"shape of drive {k + 1}", line)
    return canvas.finish()


def strokes(cumulants: Table, thermodynamics: Table) -> Plots:
    """Draw the first machine in the study, if its baths are switched."""
    study, first = cumulants.study, cumulants.study.point(0)
    if first.counted.of in ("work", "particles") or not any(contact.switch for contact in first.model.contacts):
        return
    canvas = _canvas(study, ["protocol", "energy"])
    _draw_shapes(canvas, study, float(first.times[-1]))
    names = [contact.name for contact in _baths(study)]
    corner = tuple(slice(None) if path == COUNTED else 0 for path in study.axes)
    for index in np.ravel(np.arange(study.size).reshape(study.shape)[corner]).tolist():
        rows, name = cumulants.rows_of(index), study.point(index).model.counted.name
        label, colour = f"{first.counted.of} into {literal(name)}", f"C{names.index(name)}"
        canvas.curve("energy", rows["t"], rows["mean"], rows["mean_error"], colour, label, not rows["converged"].all())
    rows = thermodynamics.rows_of(0)
    canvas.curve("energy", rows["t"], rows["work"], rows["work_error"], f"C{len(names)}", "work done on it", False)
    yield "strokes", canvas.finish()


def cycle(contents: Contents, machine: Table | None) -> Plots:
    """The limit cycle of the first point and, for a machine, where its energy goes."""
    stored, study = StoredPoint(contents, 0), contents.layout.study
    samples, period = stored.samples(SteadySamples), stored.model.period()
    if not (period and stored.usable[stored.layout.slots["steady"][0]] and np.isfinite(samples.cycle_energy[0]).all()):
        return
    flows = machine.rows_of(0) if machine and 0 in machine.points else {}
    canvas = _canvas(study, ["protocol", "cycle_energy", "cycle_entropy", *["flows"] * bool(flows)])
    _draw_shapes(canvas, study, period, is_a_cycle=True)
    t, slot = np.linspace(0, period, PHASES + 1) / stored.point.time_unit, stored.layout.slots["steady"][0]
    runs = {name: getattr(samples, name)[:, np.r_[-1, :PHASES]] for name in ("cycle_energy", "cycle_entropy")}
    rows, colour = stored.with_errors(runs, slot, timed=False), f"C{len(study.bath_names)}"
    is_doubtful = not (stored.converged[slot] or stored.reported("unchecked")[slot])
    for name in runs:
        canvas.curve(name, t, rows[name], rows[f"{name}_error"], colour, "the system in its limit cycle", is_doubtful)
    if flows:
        panel, own = canvas.panels["flows"], [name for name in flows if f"{name}_error" in flows]
        names = [*sorted(name for name in own if name.startswith("current_")), *(n for n in POWERS if n in own)]
        labels = [
            literal(name.replace("current_", "heat into ", 1).replace("electrical_power", "electrical"))
            for name in names
        ]
        values, errors = (np.concatenate([flows[name + ending] for name in names]) for ending in ("", "_error"))
        colours = ["k" if name in POWERS else f"C{k}" for k, name in enumerate(names)]
        panel.bar(labels, values, 0.6, yerr=np.nan_to_num(errors, posinf=0), color=colours, alpha=2 * BAND, capsize=2)
        panel.axhline(0, color="k", lw=0.6)
        efficiency = with_error(float(flows["efficiency"][0]), float(flows["efficiency_error"][0]))
        bound = f", Carnot's {flows['carnot'][0]:.3g}" if np.isfinite(flows["carnot"][0]) else ""
        rating = f": efficiency {efficiency}{bound}"
        panel.set_title(flows["mode"][0] + rating * bool(np.isfinite(flows["efficiency"][0])), fontsize=9)
        panel.set_xlabel("")
    yield "cycle", canvas.finish()
