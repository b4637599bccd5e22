"""What a task will cost, before any bath is compressed: a product of factors, each with its cause.

The powers are fitted to the times of `benchmarks/machines.py`. They order the tasks, and tell the user the order of
magnitude. Where the number of refinements or of steps cannot be foreseen, the user is told that instead.
"""

from __future__ import annotations

import math

import numpy as np

from hpcheat.engines.network.choice import takes_a_network
from hpcheat.engines.quantities.registry import KINDS
from hpcheat.model.needs import Need
from hpcheat.model.point import Point
from hpcheat.model.reach import transitions
from hpcheat.model.record import Target

BASE_SECONDS = 0.14  # of a qubit in one weak bath
POWERS = {"levels": 0.75, "baths": 0.55, "coupling": 0.85, "duration": 0.5, "accuracy": 0.6, "fields": 0.85}
DRIVE, CYCLE, LEADS = 5.0, 5.5, 4.0  # for shapes over time and in a limit cycle, and for counting the heat of leads
SITE = 80.0  # for each site of a tensor network, at the accuracy 1e-2
STRONG, STRONGEST = 0.2, 1.0  # the coupling strength that doubles its factor before the power, and the most that counts
LONG = 300.0  # the same for the duration, in units of the model's fastest time
LONE_FIELD = 0.65  # χ at one u, as a share of the cumulants
RARE = 8.0  # temperatures, beyond which every step uphill is so rare that a current may be exponentially small
SHARED_FIELD = 0.1  # a further u beside a lone bath, as a share of the first


def factors(point: Point, targets: list[Target]) -> dict[str, float]:
    model, (kind,) = point.model, {target.kind for target in targets}
    if takes_a_network(point, kind):
        return {
            f"the {len(model.sites)} sites": SITE * len(model.sites),
            "the accuracy": (1e-2 / point.numerics.accuracy) ** 1.5,
        }
    if not (contacts := model.active_contacts):
        return {"no bath": 0.01}
    is_lasting = kind not in ("cumulants", "chi", "covariance", "search") or not len(point.times)
    span = (model.period() or 0.0) if is_lasting else float(point.times[-1])
    fastest = max(contact.bath.bandwidth() for contact in contacts) if span else 0.0
    strength = min(STRONGEST, sum(contact.coupling_strength() for contact in contacts))
    fields = 1 + SHARED_FIELD * (len(targets) - 1)
    if kind == "chi" and model.has_uncounted_losses and not point.counts_work:
        fields = sum(1 + abs(target.field) * model.counted.bath.bandwidth() / 100 for target in targets)
    of_the_leads = 1.0
    if model.leads and point.counted.of != "particles":
        of_the_leads = LEADS**2 if kind == "chi" else LEADS
    levels = "the oscillators" if model.whole_oscillators else f"the {model.dimension} levels"
    return {
        levels: (model.usual_dimension / 2) ** POWERS["levels"],
        f"the {len(contacts)} baths": len(contacts) ** POWERS["baths"],
        "the strong coupling": (1 + strength / STRONG) ** POWERS["coupling"],
        "the length of the run": (1 + span * fastest / LONG) ** POWERS["duration"] if not is_lasting else 1.0,
        "the drives and switches": (CYCLE if is_lasting else DRIVE) if model.shapes else 1.0,
        "the heat of the leads": of_the_leads,
        "the accuracy": (1e-3 / point.numerics.accuracy) ** POWERS["accuracy"],
        "the values of u": fields ** POWERS["fields"],
        "one value of u": LONE_FIELD if kind == "chi" else 1.0,
        "the joint statistics": len(contacts) if Need.JOINT in KINDS[kind].needs else 1.0,
        "the higher cumulants": point.orders / 2 if kind in ("cumulants", "steady") else 1.0,
    }


def unforeseeable(point: Point, targets: list[Target]) -> str:
    """Name what makes the cost of a task so uncertain that no estimate is given."""
    model, (kind,) = point.model, {target.kind for target in targets}
    if kind == "search":
        return "the number of steps of a search"
    if Need.STEADY not in KINDS[kind].needs:
        return ""
    if takes_a_network(point, kind):
        return "how long the chain takes to relax"
    contacts, hottest = model.active_contacts, model.highest_temperature
    if Need.REAL_FIELDS in KINDS[kind].needs and sum(own.coupling_strength() for own in contacts) > STRONGEST / 2:
        return "how far the weight of a real field drives the baths"
    steps = [transitions(model, own, 0.0)[0] - own.bath.chemical_potential for own in contacts if own.spread()]
    width = sum(own.noise_amplitude() for own in model.leads)
    if width > math.pi * hottest and any(np.ptp(own) > width / 2 for own in steps):
        return "how strongly a cold dot is correlated"
    if len(steps) > 1 and not model.period() and max(abs(own).max() for own in steps) > RARE * hottest > 0:
        return "how small the current is, at temperatures so far below the transitions"
    return ""
