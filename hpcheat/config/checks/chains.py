"""What cannot be stated or asked of a system with too many levels for a matrix."""

from __future__ import annotations

from hpcheat.config import limits
from hpcheat.config.grid import FREQUENCIES
from hpcheat.config.points.view import SettingError
from hpcheat.config.study import EFFICIENCIES, FIELDS, JOINT, REAL_FIELDS, WAITING, Study
from hpcheat.model.chain import Chain
from hpcheat.model.point import Point

TOO_MANY = f"with more than {limits.DIMENSION} levels, which only a tensor network holds"


def refuse(point: Point, study: Study) -> None:
    if not isinstance(chain := point.model, Chain):
        if point.numerics.network and study.goal:
            raise SettingError("optimise", "is not computed with a tensor network. Remove numerics.network.")
        return
    for key in (
        key for key in (FIELDS, FREQUENCIES, JOINT, REAL_FIELDS, EFFICIENCIES, WAITING) if key in study.settings
    ):
        raise SettingError(key, f"is not computed {TOO_MANY}. Remove it: the mean and the variance are there.")
    if study.goal:
        raise SettingError("optimise", f"is not computed {TOO_MANY}. Sweep the parameters instead.")
    if point.numerics.engine != "uniform":
        raise SettingError("numerics.engine", f"must be uniform {TOO_MANY}.")
    if point.numerics.network is False:
        raise SettingError("numerics.network", f"cannot be false {TOO_MANY}. Remove it, or take fewer parts.")
    if problem := chain.why_no_line():
        raise SettingError("system", problem)
    _refuse_parities(chain)


def _refuse_parities(chain: Chain) -> None:
    baths = [own for own in chain.contacts if own not in chain.leads + chain.dissipators]
    even = [("system.drive" if k else "system.hamiltonian", own) for k, own in enumerate(chain.energy_terms)]
    for path, operator in [*even, *(("system.parts", chain.coupling_of(own)) for own in baths)]:
        if any(gained % 2 for gained in operator.fermions_gained()):
            raise SettingError(
                path, "has a term, or a bath's coupling, that is odd in the fermions. Each must be even."
            )
    if any(len({gained % 2 for gained in jump.fermions_gained()}) > 1 for jump in chain.losses):
        raise SettingError(
            "system.lindblad", "mixes terms that are even and odd in the fermions. Give each its own entry."
        )
    for lead in chain.leads:
        if any(gained % 2 == 0 for gained in chain.coupling_of(lead).fermions_gained()):
            problem = "has a term that is even in the fermions, but a lead takes or gives one at a time"
            raise SettingError(f"leads.{lead.name}", f"{problem}. Give an odd operator, such as destroy(d[0]).")
