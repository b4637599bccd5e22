"""What cannot be counted of a dissipator, and what only a dissipator has."""

from __future__ import annotations

import math

from hpcheat.config.grid import COUNTED
from hpcheat.config.points.view import SettingError
from hpcheat.config.study import WAITING, Study
from hpcheat.model.needs import Need
from hpcheat.model.point import Point


def refuse(point: Point, study: Study) -> None:
    model = point.model
    is_counted = point.orders or study.fields or study.has(Need.REAL_FIELDS) or study.spectral_kinds
    for own in model.dissipators:
        if is_counted and math.isnan(own.per_jump(point.counted)):
            remedy = "Add the energy of one jump, or set `counting.of: particles`"
            problem = f"is missing, so only the particles can be counted, and not the {point.counted.of}"
            raise SettingError(f"dissipators.{own.name}.energy", f"{problem}. {remedy}.")
    if model.dissipators and model.in_equilibrium and len(point.times):
        problem = "is equilibrium, which is not defined with a dissipator, as that has no energy of coupling"
        raise SettingError("system.initial_state", f"{problem}. Start from `thermal`.")
    if WAITING not in study.settings:
        return
    if not (study.steady and len(point.times)):
        raise SettingError(
            WAITING, "needs `counting.steady: true`, and a time section for the waiting times. Add them."
        )
    if not {own.name for own in model.dissipators} & set(study.listed(COUNTED) or study.bath_names):
        raise SettingError(WAITING, f"is about the jumps of a dissipator, but none is counted. Name one in {COUNTED}.")
