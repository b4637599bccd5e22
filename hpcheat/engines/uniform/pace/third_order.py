"""The states of three quanta, which the noise of a lead's heat needs beside another lead on its orbital.

Let Γ be the rate of the counted lead, and Γ′ that of the others on its orbital. Under a window, the heats of borrowed
quanta cancel to the order Γ² Γ′ only in the states with two quanta of that lead and one of another. Without those, the
noise lacks a term of that size, wherever the window's edge is. They are the lighter the further out it is, so several
refinements may agree on that error. The result must therefore not count as converged until an estimate of it is within
the accuracy.
"""

from __future__ import annotations

import math

from hpcheat.engines.influence import Channel
from hpcheat.engines.method import Purpose
from hpcheat.engines.refinement import Refinement
from hpcheat.engines.uniform.bath.clusters import COUNTED_DISCOUNT, WIDE_DISCOUNT
from hpcheat.engines.uniform.pace.exchange_sizes import FIRST_HIERARCHY, MOST_RAISED, ExchangeRequest
from hpcheat.model.contact import Contact
from hpcheat.model.point import Point
from hpcheat.model.system import Model

# The error is at most this many Γ² Γ′. It falls with the tolerance once that is below the second number times the
# weight of those states. Both were set beside Green's functions for some dots, and are only good to a factor of a few.
WHOLE_TERM, ONSET = 0.7, 6.0


def joins_a_third(point: Point, contact: Contact, purpose: Purpose) -> bool:
    """Whether this lead shares an orbital with one whose heat has its variance counted, given that it is a delay.

    That variance is what is left of large terms of the order Γ Γ′, where Γ′ is this lead's. They cancel to the order
    Γ Γ′² only in the states with two quanta of this lead and one of that, however light that one is.
    """
    model = point.model
    if purpose.orders < 2 or contact not in model.leads or point.counts_work:
        return False
    counted = model.leads if purpose.is_joint else model.counted_copies
    return any(own.name != contact.name and not model.commute(own.coupling, contact.coupling) for own in counted)


def unseen_noise(model: Model, channel: Channel, request: ExchangeRequest, refinement: Refinement) -> float:
    """Wide bands that share their modes have no such term, and neither has a heat that is counted as a delay."""
    tilts, lead = request.kernels.tilts, channel.environment.bath
    if not request.is_fermionic or tilts.orders < 2:
        return 0.0
    alike = [own.name for own in model.leads if own.name in channel.names and own.is_wide]
    others = [own for own in model.leads if own.name not in (channel.names[0], *alike) and own.is_active]
    shared = sum(own.noise_amplitude() for own in others if not model.commute(own.coupling, channel.operator))
    edge = min(tilts.window.edge, lead.bandwidth() if lead.density.tail() else math.inf)
    weight = MOST_RAISED**3 * min(1, request.slowest / edge) ** (2 * COUNTED_DISCOUNT + WIDE_DISCOUNT)
    missing = min(1, refinement.tolerance(FIRST_HIERARCHY * MOST_RAISED) / (ONSET * weight))
    return WHOLE_TERM * (lead.noise_amplitude() * request.size**2) ** 2 * shared * missing
