"""Every figure of some tables, and the folder that `analyse` writes."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from hpcheat.analysis import machine_plots, plots, spectra_plots
from hpcheat.analysis.table import Table
from hpcheat.analysis.tables import TABLES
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
    if "cumulants" in tables and "thermodynamics" in tables:
        yield from machine_plots.strokes(tables["cumulants"], tables["thermodynamics"])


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
            for kind in ("png", "pdf"):
                figure.write(folder / f"{stem}.{kind}")
            written.append(f"{stem}.png")
    except OSError as error:
        raise cannot_write(folder, error) from None
    return written
