"""What a task will cost, before any bath is compressed: a product of factors, each with its cause.

The powers are rough estimates. They only order the tasks, and tell the user the order of magnitude.
"""

from __future__ import annotations

from hpcheat.engines.network.choice import takes_a_network
from hpcheat.engines.quantities.registry import KINDS
from hpcheat.model.needs import Need
from hpcheat.model.point import Point
from hpcheat.model.record import Target

BASE_SECONDS = 1.0  # of a qubit in one weak bath
POWERS = {"levels": 0.8, "baths": 0.5, "coupling": 0.7, "duration": 0.4, "accuracy": 0.6, "fields": 0.8}
DRIVE, SITE = 4.0, 6.0  # the second is for each site of a tensor network, at the accuracy 1e-2
STRONG = 0.2  # the coupling strength that doubles its factor, before the power
LONG = 300.0  # the same for the duration, in units of the model's fastest time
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
    strength = min(3.0, sum(contact.coupling_strength() for contact in contacts))
    fields = 1 + SHARED_FIELD * (len(targets) - 1)
    if kind == "chi" and model.has_uncounted_losses and not point.counts_work:
        fields = sum(1 + abs(target.field) * model.counted.bath.bandwidth() / 100 for target in targets)
    levels = "the oscillators" if model.whole_oscillators else f"the {model.dimension} levels"
    return {
        levels: (model.usual_dimension / 2) ** POWERS["levels"],
        f"the {len(contacts)} baths": len(contacts) ** POWERS["baths"],
        "the strong coupling": (1 + strength / STRONG) ** POWERS["coupling"],
        "the length of the run": (1 + span * fastest / LONG) ** POWERS["duration"] if not is_lasting else 1.0,
        "the drives and switches": DRIVE if model.shapes else 1.0,
        "the accuracy": (1e-3 / point.numerics.accuracy) ** POWERS["accuracy"],
        "the values of u": fields ** POWERS["fields"],
        "the joint statistics": len(contacts) if Need.JOINT in KINDS[kind].needs else 1.0,
        "the higher cumulants": point.orders / 2 if kind in ("cumulants", "steady") else 1.0,
    }
