"""Every figure of some tables, and the folder that `analyse` writes."""

from __future__ import annotations

import re
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from hpcheat.analysis import fluctuation_plots, machine_plots, maps, plots, profiles, search_plots, spectra_plots
from hpcheat.analysis.machine import is_a_machine
from hpcheat.analysis.table import Table
from hpcheat.analysis.tables import available, collect, sources
from hpcheat.arrays import Array
from hpcheat.config import writing
from hpcheat.config.recording import has_functions
from hpcheat.config.study import Study
from hpcheat.engines.quantities.registry import KINDS
from hpcheat.storage.files import cannot_write
from hpcheat.storage.reader import Contents, reported
from hpcheat.storage.summary import verdicts

PLOTS = {
    "cumulants": plots.cumulants,
    "chi": plots.chi,
    "distribution": plots.distribution,
    "thermodynamics": plots.thermodynamics,
    "observables": plots.observables,
    "steady": plots.steady,
    "steady_observables": plots.steady,
    "derived": plots.steady,
    "derived_in_time": plots.observables,
    "exponential_average": plots.exponential_average,
    "machine": machine_plots.machine,
    "state": spectra_plots.state,
    "steady_state": spectra_plots.steady_state,
    "correlation": spectra_plots.of_pairs,
    "spectrum": spectra_plots.of_pairs,
    "heat_spectrum": spectra_plots.by_mode,
    "current_spectrum": spectra_plots.by_mode,
    "noise_spectrum": spectra_plots.of_clicks,
    "waiting_times": spectra_plots.of_clicks,
    "outcomes": spectra_plots.outcomes,
    "steady_outcomes": spectra_plots.outcomes,
    "covariance": fluctuation_plots.covariance,
    "steady_covariance": fluctuation_plots.covariance,
    "response": fluctuation_plots.response,
    "efficiency_fluctuations": fluctuation_plots.efficiency,
}
WITH_MORE = {  # these need more of the file than their own table
    "generating_function": fluctuation_plots.beside_a_gaussian,
    "large_deviation": fluctuation_plots.beside_a_gaussian,
    "optimum": search_plots.optimum,
    "protocol": search_plots.protocol,
}
MOST_INPUTS = 100  # optima that are written out; `hpcheat optimum` gives any other


def figures(contents: Contents, tables: Mapping[str, Table]) -> plots.Plots:
    for name, table in tables.items():
        if name in PLOTS and len(table.points):
            yield from PLOTS[name](table, _doubtful(contents, table))
        if name in (*maps.MAIN, *maps.OF_THE_USER) and len(table.points):
            yield from maps.figures(table, _doubtful(contents, table))
        if name.endswith("observables") and len(table.points):
            yield from profiles.figures(table, _doubtful(contents, table))
        if name in WITH_MORE and len(table.points):
            yield from WITH_MORE[name](contents, table, _doubtful(contents, table))
    if "steady" in tables and contents.layout.study.has_shapes:
        has_machine = "machine" in available(contents.layout.study) and is_a_machine(contents.layout.study)
        machine = (tables.get("machine") or collect(contents, "machine")) if has_machine else None
        yield from machine_plots.cycle(contents, machine)
    if "cumulants" in tables and "thermodynamics" in tables:
        yield from machine_plots.strokes(tables["cumulants"], tables["thermodynamics"])


def _doubtful(contents: Contents, table: Table) -> Array:
    """Mark the doubtful points of the table's study. An s at which θ diverges, or a start that lost, casts no doubt."""
    study, kind, found = contents.layout.study, sources()[table.name].kind, verdicts(contents)
    slots = contents.layout.slots[kind]
    is_empty = found.unconverged & np.isnan(reported(contents.of_points("report"), "achieved")) & KINDS[kind].is_by_slot
    doubtful = np.asarray((np.all if kind == "search" else np.any)((found.doubtful & ~is_empty)[:, slots], axis=1))
    if table.study.size == study.size:
        return doubtful
    return np.bincount(study.index_without_counted_bath(np.arange(study.size)), doubtful) > 0


def _optimal_inputs(study: Study) -> dict[str, str]:
    """By the names of their files, which are numbered as the rows of a finished `optimum` table are."""
    if has_functions(study):
        return {}
    return {
        f"optimum{f'_{row + 1}' * (len(study.searchers) > 1)}.yaml": writing.as_text(writing.plain_input(study, index))
        for row, index in enumerate(study.searchers[:MOST_INPUTS])
        if index in study.optima
    }


def _is_a_spin(study: Study) -> bool:
    """Whether the user wrote the system as one spin. Any other has the columns of one too, which mean nothing."""
    if study.parts:
        return study.parts.is_one_spin and (study.dimension == 2 or study.parts.listed[0].kind == "spin")
    typed = getattr(study.settings.get("system.hamiltonian"), "values", [""])[0]
    source = str(getattr(typed, "source", typed)).lower()
    return study.dimension == 2 or bool(re.search(r"\bs[xyzpm]\b", source) and "kron" not in source)


def write(contents: Contents, tables: Mapping[str, Table], folder: Path) -> list[str]:
    """Returns the names of the files. Each plot is a PNG and a PDF."""
    written = []
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for name, table in tables.items():
            with (folder / f"{name}.csv").open("w", encoding="utf-8", newline="") as stream:
                table.write_csv(stream)
            written.append(f"{name}.csv")
        for name, text in _optimal_inputs(contents.layout.study).items():
            (folder / name).write_text(text, encoding="utf-8")
            written.append(name)
        for stem, figure in figures(contents, tables):
            if stem == "spin" and not _is_a_spin(contents.layout.study):
                continue
            for kind in ("png", "pdf"):
                figure.write(folder / f"{stem}.{kind}")
            written.append(f"{stem}.png")
    except OSError as error:
        raise cannot_write(folder, error) from None
    return written
