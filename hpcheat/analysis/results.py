"""Results as labelled arrays, for notebooks and scripts."""

from __future__ import annotations

import warnings
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from hpcheat.analysis import tables
from hpcheat.config.study import Study
from hpcheat.errors import ResultWarning
from hpcheat.model.samples import SAMPLES
from hpcheat.storage.layout import HAS_DATA
from hpcheat.storage.reader import Contents, load
from hpcheat.storage.summary import Summary, summarise

if TYPE_CHECKING:
    from xarray import Dataset


class Results:
    """Made by `simulate`, `run` and `open_results`. Each swept setting is a dimension, named by its dotted path."""

    def __init__(self, study: Study, summary: Summary, source: Contents | Path):
        """A file is read when it is first needed."""
        self._study, self._summary, self._source = study, summary, source

    @classmethod
    def of(cls, contents: Contents) -> Results:
        return cls(contents.layout.study, summarise(contents), contents)

    @cached_property
    def _contents(self) -> Contents:
        return load(self._source) if isinstance(self._source, Path) else self._source

    def __repr__(self) -> str:
        return f"<hpcheat.Results: {self._summary.done} of {self._summary.total} done; tables {', '.join(self.tables)}>"

    @property
    def tables(self) -> list[str]:
        """The names that `table` takes for these results."""
        return tables.available(self._study)

    @property
    def complete(self) -> bool:
        return self._summary.done == self._summary.total

    @property
    def warnings(self) -> list[str]:
        """What has failed, has not converged, is unfinished or has no error estimate."""
        return list(self._summary.warnings)

    @property
    def input(self) -> str:
        """The input file as it was typed; empty if the settings came from Python."""
        return self._study.text

    def table(self, name: str) -> Dataset:
        """A table of `hpcheat table`, with a variable for each column. What is missing or undefined is NaN."""
        table = tables.collect(self._contents, name)
        for warning in table.warnings:
            warnings.warn(warning, ResultWarning, stacklevel=2)
        return table.to_xarray()

    def samples(self) -> Dataset:
        """The raw samples, as complex arrays. NaN for what is not yet computed.

        With them are the counted bath's `temperature` and `divergent_order`, for fits of your own.
        """
        import xarray

        contents, layout = self._contents, self._contents.layout
        usable = np.isin(contents.status, HAS_DATA)
        variables = {}
        for kind in SAMPLES:
            slots = layout.slots[kind.kind]
            known = usable[..., slots if kind.outer_axes == ("u",) else slots[:1]]
            for name, values in contents.samples(kind).arrays().items():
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
