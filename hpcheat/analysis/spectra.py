"""A point's rows in the tables of correlations and spectra."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from hpcheat.analysis.stored import Rows, StoredPoint, on_grid, where
from hpcheat.arrays import Array
from hpcheat.model.samples import (
    CorrelationSamples,
    CurrentSpectrumSamples,
    HeatSpectrumSamples,
    Kind,
    SpectrumSamples,
)
from hpcheat.model.slow_noise import INFINITE_AT_ZERO

NOTABLE = 1e-3  # the share of a current in its lines from which they are pointed out


def _rows(stored: StoredPoint, kind: Kind, axes: dict[str, Any], **columns: Array) -> Rows:
    """Those that have been computed."""
    rows = on_grid(axes, columns)
    return where(rows, np.isfinite(next(iter(columns.values()))).ravel() & stored.usable[stored.layout.slots[kind][0]])


def _harmonics(stored: StoredPoint, rows: Rows) -> Rows:
    """With the frequency of each. Without a drive there is only the harmonic 0."""
    period, keys = stored.model.period(), [name for name in ("name", "harmonic") if name in rows]
    frequencies = rows["harmonic"] * (2 * math.pi / period if period else 0.0)
    return where(
        {key: rows[key] for key in keys} | {"omega": frequencies} | rows, bool(period) | (rows["harmonic"] == 0)
    )


def correlation_rows(stored: StoredPoint) -> Rows:
    found, axes = stored.samples(CorrelationSamples), {"name": stored.study.correlations, "t": stored.times}
    values = found.correlation
    return _rows(stored, "correlation", axes, re=values.real, im=values.imag, error=found.correlation_error)


def spectrum_rows(stored: StoredPoint) -> Rows:
    found, axes = (
        stored.samples(SpectrumSamples),
        {"name": stored.study.correlations, "omega": stored.point.frequencies},
    )
    rows = on_grid(axes, {"re": found.spectrum.real, "im": found.spectrum.imag, "error": found.spectrum_error})
    is_computed = stored.usable[stored.layout.slots["spectrum"][0]] and np.isfinite(found.spectrum_lines).any()
    is_infinite = is_computed & (rows["omega"] == 0) & np.isnan(rows["re"])
    if is_infinite.any():
        stored.warnings.append(f"a spectrum {INFINITE_AT_ZERO}")
    return where(rows, is_infinite | (np.isfinite(rows["re"]) & is_computed))


def spectrum_line_rows(stored: StoredPoint) -> Rows:
    found, axes = (
        stored.samples(SpectrumSamples),
        {"name": stored.study.correlations, "harmonic": stored.layout.coordinates["harmonic"]},
    )
    lines = found.spectrum_lines
    return _harmonics(
        stored, _rows(stored, "spectrum", axes, re=lines.real, im=lines.imag, error=found.spectrum_lines_error)
    )


def heat_spectrum_rows(stored: StoredPoint) -> Rows:
    found, axes = stored.samples(HeatSpectrumSamples), {"t": stored.times, "omega": stored.point.frequencies}
    rows = _rows(stored, "heat_spectrum", axes, density=found.heat_spectrum, error=found.heat_spectrum_error)
    return where(rows, (rows["omega"] > 0) | (stored.model.counted in stored.model.leads))


def current_spectrum_rows(stored: StoredPoint) -> Rows:
    found, frequencies = stored.samples(CurrentSpectrumSamples), stored.point.frequencies
    density, error = found.current_spectrum, found.current_spectrum_error
    if np.nansum(found.current_lines - found.current_lines_error) > NOTABLE * abs(density[1:]) @ np.diff(frequencies):
        stored.warnings.append(
            "part of the current goes into modes at exactly the drive's harmonics. It is in the table current_lines."
        )
    rows = _rows(stored, "current_spectrum", {"omega": frequencies}, density=density, error=error)
    return where(rows, (rows["omega"] > 0) | (stored.model.counted in stored.model.leads))


def current_line_rows(stored: StoredPoint) -> Rows:
    found = stored.samples(CurrentSpectrumSamples)
    current, error = found.current_lines, found.current_lines_error
    axes = {"harmonic": stored.layout.coordinates["harmonic"]}
    rows = _harmonics(stored, _rows(stored, "current_spectrum", axes, current=current, error=error))
    return where(rows, rows["harmonic"] > 0)
