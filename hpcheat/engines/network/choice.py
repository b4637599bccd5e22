"""Whether a point's state is held by a tensor network."""

from __future__ import annotations

from functools import lru_cache, reduce

import numpy as np

from hpcheat.model.chain import Chain
from hpcheat.model.point import Point

# Below 256 levels a network is the cheaper from so many sites on, for no finer accuracy, and only where the baths are
# no weaker. At weak coupling its steps are too many, and the pruned space is small.
FEWEST_SITES, FINEST_ACCURACY, WEAKEST_COUPLING = 6, 5e-3, 0.05
PRODUCT = 1e-10  # the distance from the product of its sites' states, within which a state is that


def obstacle(point: Point, kind: str) -> tuple[str, str]:
    """Return a key that asks what a network cannot give, with the rest of a sentence about it; or two empty texts."""
    model, cannot = point.model, "which is not computed with a tensor network"
    if not model.sites:
        return "system.parts", "must name the sites of a tensor network, each with fixed levels. Add them."
    if model.operations:
        return "system.operations", f"has operations, {cannot}. Use a short drive in place of a unitary."
    if point.counts_work:
        return "counting.of", f"is work, {cannot}. Its mean is in the tables thermodynamics and machine."
    if point.orders > 2:
        return "counting.cumulants", f"asks for more than the variance, {cannot}. Give 2."
    if problem := (chain := _chain(model)).why_no_line():
        return "system", problem
    if kind == "cumulants" and not isinstance(model, Chain):
        distance = abs(reduce(np.kron, chain.initial_state) - model.initial_state).max()
        if distance > PRODUCT or model.in_equilibrium:
            return "system.initial_state", f"is no product of the parts' states, {cannot}. Give each part a state."
    return "", ""


_chain = lru_cache(maxsize=16)(Chain.of)


def takes_a_network(point: Point, kind: str) -> bool:
    model, wanted = point.model, point.numerics.network
    if kind not in ("cumulants", "steady") or wanted is False:
        return False
    if wanted or isinstance(model, Chain):
        return True
    couplings = [contact.coupling_strength() for contact in model.active_contacts]
    is_cheaper = len(model.sites) >= FEWEST_SITES and point.numerics.accuracy >= FINEST_ACCURACY
    is_cheaper &= min(couplings, default=0.0) >= WEAKEST_COUPLING and not (point.held or point.numerics.fixed)
    return is_cheaper and not obstacle(point, kind)[0]
