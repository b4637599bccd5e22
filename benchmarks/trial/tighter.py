"""Strong coupling with tunnelling, which no other method reaches. The engine judges itself, at a tighter accuracy."""

from __future__ import annotations

import numpy as np

import hpcheat
from trial.case import CUMULANTS, Case, Dice, Section

PRECISE = 4e-5


def spin_boson(dice: Dice) -> Case:
    cutoff = dice.between(1, 30)
    bath = {"alpha": dice.between(0.03, 1), "cutoff": cutoff, "temperature": dice.between(0.05, 10) * dice.chance(0.85)}
    state = dice.one_of("up", "left", "mixed", "thermal")
    system = {"tunnelling": 1, "bias": dice.between(0.1, 3) * dice.chance(0.7), "initial_state": state}
    settings: Section = {"system": system, "bath": bath, "time": {"end": max(5, dice.between(30, 100) / cutoff)}}
    table = (
        hpcheat.simulate(settings | {"numerics": {"accuracy": PRECISE}}, progress=False)
        .table("cumulants")
        .isel(t=slice(1, None))
    )
    truth = {("cumulants", name): table[name].values for name in CUMULANTS[:2]}
    return Case(settings, truth, {key: np.asarray(table[f"{key[1]}_error"]) / 4 for key in truth})
