"""Every figure of some tables, and the folder that `analyse` writes."""

from __future__ import annotations

import re
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from hpcheat.analysis import machine_plots, plots, spectra_plots
from hpcheat.analysis.machine import is_a_machine
from hpcheat.analysis.table import Table
from hpcheat.analysis.tables import TABLES, available, collect
from hpcheat.config.study import Study
from hpcheat.storage.files import cannot_write
from hpcheat.storage.reader import Contents
from hpcheat.storage.summary import verdicts

PLOTS = {
    "cumulants": plots.cumulants,
    "chi": plots.chi,
    "distribution": plots.distribution,
    "thermodynamics": plots.thermodynamics,
    "observables": plots.observables,
    "steady": plots.steady,
    "steady_observables": plots.steady,
    "machine": machine_plots.machine,
    "state": spectra_plots.state,
    "steady_state": spectra_plots.steady_state,
    "correlation": spectra_plots.of_pairs,
    "spectrum": spectra_plots.of_pairs,
    "heat_spectrum": spectra_plots.by_mode,
    "current_spectrum": spectra_plots.by_mode,
}


def figures(contents: Contents, tables: Mapping[str, Table]) -> plots.Plots:
    doubtful = verdicts(contents).doubtful
    for name, table in tables.items():
        if name in PLOTS and len(table.points):
            slots = contents.layout.slots[TABLES[name].kind]
            yield from PLOTS[name](table, np.asarray(doubtful[:, slots].any(axis=1)))
    if "steady" in tables and contents.layout.study.has_shapes:
        has_machine = "machine" in available(contents.layout.study) and is_a_machine(contents.layout.study)
        machine = (tables.get("machine") or collect(contents, "machine")) if has_machine else None
        yield from machine_plots.cycle(contents, machine)
    if "cumulants" in tables and "thermodynamics" in tables:
        yield from machine_plots.strokes(tables["cumulants"], tables["thermodynamics"])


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
        for stem, figure in figures(contents, tables):
            if stem == "spin" and not _is_a_spin(contents.layout.study):
                continue
            for kind in ("png", "pdf"):
                figure.write(folder / f"{stem}.{kind}")
            written.append(f"{stem}.png")
    except OSError as error:
        raise cannot_write(folder, error) from None
    return written
