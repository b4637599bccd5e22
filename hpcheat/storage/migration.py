"""The datasets of a file of any released format version, as they stand in today's layout.

Version 2 has more items in `report`, further quantities, and times that are not rounded to 14 digits.
Version 3 has the items `unchecked` and `release` in `report`, and as many harmonics as the study needs.
Version 4 has the `cumulants` and the `cumulant_rates` themselves. Where those are NaN, a table fits them to the samples
of χ that stood for them before. In it, `counting.s` with a time section also gives the exponential averages.
"""

from __future__ import annotations

from dataclasses import replace

import h5py
import numpy as np

from hpcheat.arrays import Array, nearest
from hpcheat.config.needs import RATES_ONLY
from hpcheat.config.settings.values import Setting
from hpcheat.config.study import Study
from hpcheat.model.needs import Need
from hpcheat.model.record import Budget
from hpcheat.storage.layout import REPORT_ITEMS, Layout

IN_VERSION_1 = (
    *("status", "report", "note", "stencil_u", "stencil_chi", "state", "interaction_energy", "drive_work"),
    *("chi", "chi_error", "steady_u", "steady_rate"),
)


def as_it_was_meant(study: Study, version: int) -> Study:
    """Mark an input that asks for more today than it did, so that its file is still complete."""
    if version < 4 and study.has(Need.AVERAGES):
        return replace(study, settings=study.settings | {RATES_ONLY: Setting((True,))})
    return study


def is_current(file: h5py.File, layout: Layout) -> bool:
    """Whether a run can write into the file as it is."""
    return all(is_in_place(file, layout, name) for name in layout.datasets)


def is_in_place(file: h5py.File, layout: Layout, name: str) -> bool:
    """Whether the dataset is today's, and one run of bytes. Another program may have compressed it."""
    wanted = layout.shape(name), np.dtype(layout.datasets[name].dtype)
    return name in file and (file[name].shape, file[name].dtype) == wanted and bool(file[name].id.get_offset())


def read(file: h5py.File, layout: Layout, name: str) -> Array:
    """Raises a KeyError if the file is damaged."""
    version = int(file.attrs["format_version"])
    if name not in file and _is_newer(name):
        return np.broadcast_to(np.nan, layout.shape(name))
    array, dimensions = file[name][...], layout.datasets[name].dimensions
    if name == "report":
        array = _with_every_item(array, file, layout, version)
    if "t" in dimensions and array.shape[axis := dimensions.index("t")] != len(layout.study.times):
        array = _with_times_merged(array, axis, file["t"][...], layout.study.times)
    if array.shape != layout.shape(name):
        raise KeyError(f"the shape of {name} does not match the settings")
    return array


def _is_newer(name: str) -> bool:
    return name.removesuffix("_re").removesuffix("_im") not in IN_VERSION_1


def _with_every_item(report: Array, file: h5py.File, layout: Layout, version: int) -> Array:
    """New items only ever go at the end."""
    whole = np.full((*report.shape[:-1], len(REPORT_ITEMS)), np.nan)
    whole[..., : report.shape[-1]] = report
    if report.shape[-1] <= REPORT_ITEMS.index("unchecked"):  # only the note told
        whole[..., REPORT_ITEMS.index("unchecked")] = np.char.startswith(file["note"][...], b"no error estimate")
    if version == 1:
        whole[..., REPORT_ITEMS.index("limited_by")] = _budget_in_version_1(whole, file["note"][...], layout)
    return whole


def _budget_in_version_1(report: Array, note: Array, layout: Layout) -> Array:
    """Only the note told, and not without error bars. There it is unknown, unless the bond is at its limit."""
    limited = np.zeros(note.shape)
    for budget in (Budget.MAX_BOND, Budget.MAX_MEMORY):
        limited += budget * (np.char.find(note, budget.keys[0].encode()) >= 0)
    bond = report[..., REPORT_ITEMS.index("bond")]
    unchecked = ~layout.along("numerics.error_bars") & (layout.along("numerics.engine") == "uniform")
    guessed = np.where(bond >= layout.along("numerics.max_bond"), Budget.MAX_BOND, np.nan)
    return np.where(np.isnan(bond), np.nan, np.where(unchecked, guessed, limited))


def _with_times_merged(array: Array, axis: int, stored: Array, times: Array) -> Array:
    """Points with different ends could have the same time twice, rounded differently."""
    columns = np.moveaxis(array, axis, 0)
    merged = np.full((len(times), *columns.shape[1:]), np.nan)
    np.fmax.at(merged, nearest(times, stored), columns)
    return np.moveaxis(merged, 0, axis)
