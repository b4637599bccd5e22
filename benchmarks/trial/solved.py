"""Kinds of models that have an exact solution of their own, at any coupling."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial

import numpy as np

import hpcheat
from trial import demons, dephasing, free, gaussian, hierarchy
from trial.case import Case, Dice
from trial.outcome import FURTHER, Outcome

KINDS: dict[str, Callable[[Dice], Case]] = {
    "dephasing-heat": dephasing.heat,
    "dephasing-chi": dephasing.chi,
    "dephasing-work": dephasing.work,
    "dephasing-modes": dephasing.heat_by_mode,
    "dephasing-correlation": dephasing.lineshape,
    "dephasing-average": dephasing.average,
    "dephasing-state": dephasing.of_the_state,
    "dephasing-pair": dephasing.entangled,
    "oscillator-heat": gaussian.heat,
    "oscillator-work": gaussian.work,
    "oscillator-steady": gaussian.steady,
    "oscillator-spectrum": gaussian.spectrum,
    "hierarchy-heat": hierarchy.heat,
    "hierarchy-steady": hierarchy.steady,
    "hierarchy-modes": hierarchy.current_by_mode,
    "hierarchy-cycle": hierarchy.cycle,
    "hierarchy-slow": hierarchy.slow,
    "hierarchy-levels": hierarchy.many_levels,
    "hierarchy-feedback": demons.feedback,
    "hierarchy-clicks": demons.clicks,
    "leads-noise": free.lead_noise,
    "leads-steady": free.lead_steady,
    "leads-thermal": free.lead_thermal,
    "leads-transient": free.lead_transient,
    "leads-average": free.lead_average,
    "chain-leads": free.chain_transient,
    "chain-jumps": free.chain_of_jumps,
    "chain-steady": partial(free.chain_of_jumps, is_steady=True),
    "rotating-steady": free.rotating_steady,
    "rotating-transient": free.rotating_transient,
}
ROUNDING = 1e-9  # of a true value, as a share of the largest in its column


def compare(case: Case, results: hpcheat.Results, outcome: Outcome, accuracy: float) -> None:
    for (name, column), truth in case.truth.items():
        table = results.table(name)
        table = (table.isel(t=slice(1, None)) if "t" in table.dims else table).squeeze()
        values = (table.re + 1j * table.im if column == "value" and "re" in table else table[column]).values
        if values.shape != np.shape(truth):  # the job was stopped before it had them
            continue
        bars = np.asarray(table.get(f"{column}_error", table.get("error")))
        doubts = case.doubt.get((name, column), 0 * bars) + ROUNDING * abs(truth).max()
        promised = (0 if {name, column} & set(FURTHER) else accuracy) if outcome.converged else math.inf
        for value, bar, right, doubt in np.broadcast(values, bars, truth, doubts):
            outcome.compare(f"{name}.{column}", value, bar, right, doubt, promised)
