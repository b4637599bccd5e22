"""Results as labelled arrays, for notebooks and scripts."""

from __future__ import annotations

import os
import warnings
from collections.abc import Iterable, Mapping
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from hpcheat.analysis import optimum, report, tables
from hpcheat.analysis.selection import Selection
from hpcheat.analysis.stencils import with_stencils
from hpcheat.analysis.table import Table
from hpcheat.config.study import Study
from hpcheat.engines.quantities.registry import KINDS
from hpcheat.errors import InputError, ResultWarning
from hpcheat.storage import creation
from hpcheat.storage.layout import HAS_DATA
from hpcheat.storage.reader import Contents, load
from hpcheat.storage.summary import Summary, summarise

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from xarray import Dataset

HELD_BYTES = 10e6  # a smaller file is read at once; a larger one where it is needed


class Results:
    """Made by `simulate`, `run` and `open_results`. Each swept setting is a dimension, named by its dotted path."""

    def __init__(self, study: Study, summary: Summary, source: Contents | Path):
        """A file is read when it is first needed."""
        self._study, self._summary, self._source = study, summary, source

    @classmethod
    def of(cls, contents: Contents) -> Results:
        contents = contents.in_memory() if contents.layout.bytes < HELD_BYTES else contents
        return cls(contents.layout.study, summarise(contents), contents)

    @cached_property
    def _contents(self) -> Contents:
        return load(self._source) if isinstance(self._source, Path) else self._source

    def __reduce__(self) -> tuple[Any, ...]:
        """A pickle or a copy holds all the numbers, since the file may be gone or changed when it is used."""
        contents = self._contents.in_memory()
        return Results, (self._study, summarise(contents), contents)

    def __repr__(self) -> str:
        return f"<hpcheat.Results: {self._summary.done} of {self._summary.total} done; tables {', '.join(self.tables)}>"

    def _repr_html_(self) -> str:
        status = (
            f"{self._summary.done:,} of {self._summary.total:,} results are done. Tables: {', '.join(self.tables)}."
        )
        first = range(min(self._study.size, report.MOST_ROWS + 1))
        made = {name: tables.of_points(self._contents, name, first) for name in report.TITLES if name in self.tables}
        cut = f" Only the first of {self._study.size:,} points are shown." * (len(first) < self._study.size)
        return report.as_html(status + cut, made, self.warnings)

    @property
    def tables(self) -> list[str]:
        """The names that `table` takes for these results."""
        return tables.available(self._study)

    @property
    def complete(self) -> bool:
        """Whether every task of the study is done."""
        return self._summary.done == self._summary.total

    @property
    def warnings(self) -> list[str]:
        """What has failed, has not converged, is unfinished or has no error estimate."""
        return list(self._summary.warnings)

    @property
    def input(self) -> str:
        """The input file as it was typed; empty if the settings came from Python."""
        return self._study.text

    def table(self, name: str, *, where: Mapping[str, Any] | None = None, columns: Iterable[str] = ()) -> Dataset:
        """A table of `hpcheat table`, with a variable for each column. What is missing or undefined is NaN.

        `where` gives axes or columns a value, a list or a slice. Only those points are read.
        """
        selection = Selection(where or {}, [columns] if isinstance(columns, str) else list(columns))
        return self._collected([name], selection)[name].to_xarray()

    def _collected(self, names: Iterable[str], selection: Selection | None = None) -> dict[str, Table]:
        if selection:
            made = {name: tables.collect(self._contents, name, selection) for name in names}
        else:
            made = tables.collect_each(self._contents, names)
        for warning in (warning for table in made.values() for warning in table.warnings):
            warnings.warn(warning, ResultWarning, stacklevel=3)
        return made

    def density_matrix(self, steady: bool = False) -> Dataset:
        """The system's complex `rho`, with its `error`: over time or in the steady state."""
        table = self.table("steady_state" if steady or "state" not in self.tables else "state")
        return table.assign(rho=table["re"] + 1j * table["im"])[["rho", "error"]]

    def optimal_input(self, *, where: Mapping[str, Any] | None = None) -> dict[str, Any]:
        """The optimum of a search as the sections of a plain input, which `simulate` and `run` take.

        In a grid, `where` must choose one point.
        """
        return optimum.plain_input(self._contents, Selection(where or {}))

    def summary(self) -> str:
        """The text that `hpcheat analyse` prints."""
        return "\n".join(report.summary(self._collected(name for name in report.TITLES if name in self.tables)))

    def plot(self, name: str = "") -> Figure:
        """A figure of `hpcheat analyse`, by its name or by that of its table. By default, the first."""
        from hpcheat.analysis import output  # which loads matplotlib

        drawn = []
        for names in (
            [[name]] if name in tables.sources() else [*([one] for one in self.tables), ["cumulants", "thermodynamics"]]
        ):
            wanted = [table for table in names if table == name or table in self.tables]
            made = {table: tables.collect(self._contents, table) for table in wanted}
            for stem, figure in output.figures(self._contents, made):
                if name in ("", stem) or (name in made and name != "thermodynamics"):
                    return figure
                drawn.append(stem)
        raise InputError(
            f"there is no plot {name}. These results have {', '.join(dict.fromkeys(drawn)) or 'none of it'}."
        )

    def analyse(self, folder: str | os.PathLike[str]) -> list[Path]:
        """Write every table and plot, as `hpcheat analyse` does."""
        from hpcheat.analysis import fonts, output

        for message in fonts.lacking(self._contents.layout.study):
            warnings.warn(message, ResultWarning, stacklevel=2)
        return [Path(folder, name) for name in output.write(self._contents, self._collected(self.tables), Path(folder))]

    analyze = analyse

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write a results file, which `run` can resume and grow."""
        creation.save(Path(path), self._contents.in_memory(), overwrite)

    def samples(self) -> Dataset:
        """The raw samples, as complex arrays. NaN for what is not yet computed.

        With them are the counted bath's `temperature` and `divergent_order`, for fits of your own.
        """
        import xarray

        contents, layout = self._contents.in_memory(), self._contents.layout
        usable = np.isin(contents.status, HAS_DATA)
        variables = {}
        for kind in (kind.samples for kind in KINDS.values()):
            slots = layout.slots[kind.kind]
            known = usable[..., slots if KINDS[kind.kind].is_by_slot else slots[:1]]
            for name, values in with_stencils(contents.samples(kind)).arrays().items():
                declaration = kind.declarations()[name]
                masked = np.where(known.reshape(known.shape + (1,) * (values.ndim - known.ndim)), values, np.nan)
                dimensions = (*layout.study.axes, *kind.outer_axes, *declaration.axes)
                variables[name] = (dimensions, masked, {"description": declaration.meaning})
        study = layout.study
        points = [study.point(index) for index in range(study.size)]
        counted = {
            "temperature": [point.temperature for point in points],
            "divergent_order": [point.divergent_order(steady=not len(point.times)) for point in points],
        }
        for name, listed in counted.items():
            variables[name] = (
                tuple(study.axes),
                np.reshape(listed, study.shape),
                {"description": "of the counted bath"},
            )
        return xarray.Dataset(
            variables,
            {name: list(values) for name, values in layout.coordinates.items() if name not in ("slot", "item")},
        )
