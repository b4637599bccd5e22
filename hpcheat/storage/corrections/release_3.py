"""What release 3 may have got wrong, as far as the settings or the stored samples tell."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

import numpy as np

from hpcheat.arrays import Array
from hpcheat.config.study import REAL_FIELDS
from hpcheat.engines.algebra.counting import is_faint
from hpcheat.engines.faults import GROSS
from hpcheat.engines.influence import channels
from hpcheat.engines.quantities.registry import KINDS
from hpcheat.engines.quantities.theta import GeneratingSamples
from hpcheat.model.bound_states import split_off
from hpcheat.model.conservation import stays_bounded
from hpcheat.model.point import Point
from hpcheat.model.reach import reach, strongest
from hpcheat.model.samples import SearchSamples, SteadySamples
from hpcheat.statistics import cumulants
from hpcheat.storage.reader import Contents

COVERED = 3.0  # times the near transitions, up to which its reservoirs were right and their heat was counted
WIDEST_RATIO = 1e7  # of the energies to the rates, beyond which rounding spoilt the engine `redfield`
WIDE_BOUNDS = 50.0  # times an unknown's value, from which its differences were too coarse
UNMOVED = 1e-6  # the share of its bounds within which an unknown has not left its guess
HOT = 10.0  # a temperature, from which the heat of a particle is far from 1
FAR_TAIL = 10.0  # bandwidths, beyond which the rates under a power-law tail could be wrong
NARROW = 0.05  # a bandwidth times the duration, below which the band was taken for a single mode
SPLIT_WEIGHT = 1e-3  # of a bound state, from which it could move a result by the default accuracy
EVERYTHING = list(KINDS)
OF_STEADY_STATES = [kind for kind in EVERYTHING if kind not in ("cumulants", "chi", "covariance", "heat_spectrum")]


def faults(contents: Contents, index: int) -> Iterator[tuple[Sequence[int], str]]:
    """The slots of one point that may be wrong, and why. A search shares the faults of what it searched."""
    layout, study = contents.layout, contents.layout.study
    has_exchanges = any(path.startswith("leads.") or path.endswith(".rotating_wave") for path in study.settings)
    has_jumps = any(path.startswith("system.lindblad.") for path in study.settings)
    shapes = (path for path in study.settings if path.startswith("bath") and path.endswith(("width", "cutoff_shape")))
    has_tails = any(path.endswith("width") or "drude" in study.listed(path) for path in shapes)
    if has_exchanges or has_jumps or has_tails or study.correlations or "redfield" in study.listed("numerics.engine"):
        for kinds, reason in _of_the_model(study.point(index)):
            yield [slot for kind in (*kinds, "search") for slot in layout.slots[kind]], reason
    if has_exchanges and study.steady and _has_lost_its_particles(contents, index):
        yield layout.slots["steady"], "it lacks its particles, since it was computed before every lead was counted"
    if study.listed(REAL_FIELDS):
        slots = np.array(layout.slots["generating_function"])[_is_not_convex(contents, index)]
        yield slots.tolist(), "its θ is not the leading eigenvalue"
    for reason in _of_the_search(contents, study.searcher_of(index)) if study.goal else ():
        yield range(len(layout.slot_names)), reason


def _of_the_model(point: Point) -> Iterator[tuple[Sequence[str], str]]:
    model = point.model
    exchanging = [contact for contact in model.active_contacts if contact.bath.rotating_wave]
    if not model.leads and any(model.is_odd(earlier) for _, earlier in point.correlations.values()):
        yield ("correlation", "spectrum"), "the correlation of odd operators lacked the signs of the fermions"
    is_alone = len({contact.name for contact in model.active_contacts}) == 1 and exchanging and not model.leads
    if is_alone and not stays_bounded(model, point.counting(exchanging[0].name, "particles").counted):
        yield ("steady_covariance",), "the quanta of its bath were taken to be conserved"
    if point.numerics.engine == "redfield":
        if np.ptp(np.linalg.eigvalsh(model.hamiltonian)) > WIDEST_RATIO * model.typical_rate():
            yield EVERYTHING, "its rates were lost in the rounding of its energies"
        return
    if point.counted.of != "particles" and any(
        own.bath.rotating_wave and math.isfinite(own.bath.density.tail()) and model.is_shaken(own)
        for own in point.counted_contacts
    ):
        yield (
            ("steady", "steady_covariance", "generating_function"),
            "it left out the heat that the Lindblad jumps put into the far tail of a band",
        )
    if point.counted.of == "particles" and model.highest_temperature > HOT:
        yield ("efficiency_fluctuations",), "its accuracy was measured against one particle, and not against its heat"
    if (work := point.electrical_work) and len(channels(model, work)) > len(channels(model)):
        yield ("steady",), "its electrical power took leads on one operator to have one chemical potential"
    is_lone = point.counts_by_a_delay and model.counted.is_coupled and not (point.counts_work or model.shapes)
    if is_lone and point.numerics.engine == "uniform" and is_faint(model):
        yield ("cumulants",), "its heat was lost in the rounding of the system's energy"
    span = max(model.period() or 0.0, point.times.max(initial=0))
    yield from _of_the_spectra(point, span)
    reaches = {contact: reach(model, contact, span, not len(point.times)) for contact in exchanging}
    for contact, distances in reaches.items():
        is_heat_counted = contact.name == model.counted.name and point.counted.of != "particles"
        near = (
            reaches.get(model.counted, distances).near if is_heat_counted else distances.near
        )  # as its first copy set the window
        is_pumped = contact in model.leads and distances.furthest > COVERED * distances.near
        if is_pumped or distances.furthest_real > COVERED * near:
            yield EVERYTHING, f"it left out transitions that are far from the chemical potential of {contact.name}"


def _of_the_spectra(point: Point, span: float) -> Iterator[tuple[Sequence[str], str]]:
    """The features of a reservoir's spectrum that its first refinements all lacked."""
    model = point.model
    width = sum(lead.bath.noise_amplitude() * lead.spread() ** 2 for lead in model.leads) / 2
    for contact in model.active_contacts if point.numerics.engine == "uniform" else ():
        bath, energies = contact.bath, strongest(model, contact.coupling, span)
        is_far = abs(energies - bath.chemical_potential).max(initial=0) > FAR_TAIL * bath.bandwidth()
        if is_far and 0 < bath.density.tail() < math.inf:
            yield EVERYTHING, f"it had wrong rates in the far tail of {contact.name}"
        is_narrow = bath.bandwidth() * point.times.max(initial=0) < NARROW
        if is_narrow and contact in point.counted_contacts and point.counted.of != "particles" and len(point.times):
            yield ("cumulants", "covariance"), f"it lacked the width of {contact.name} in the variance of its heat"
        if contact in model.leads and split_off(bath, energies, contact.spread() ** 2, width, SPLIT_WEIGHT) < width / 8:
            yield OF_STEADY_STATES, f"it missed a state that a sharp edge of {contact.name} binds"


def _is_not_convex(contents: Contents, index: int) -> Array:
    """Tell for each s whether θ lies below its tangent at 0, or 0 below the tangent at s."""
    study = contents.layout.study
    theta, slope, _ = contents.samples(GeneratingSamples, study.position(index)).theta[:, 0].T
    steady, fields = contents.samples(SteadySamples, study.position(index)), np.array(study.listed(REAL_FIELDS))
    current = cumulants.of_runs(steady.steady_u[:1], steady.steady_rate[:1], 2)[0, 0]
    return np.fmin(fields * slope - theta, theta - fields * current) < -GROSS * abs(theta)


def _has_lost_its_particles(contents: Contents, index: int) -> bool:
    study = contents.layout.study
    point, samples = study.point(index), contents.samples(SteadySamples, study.position(index))
    has_value = np.isfinite(samples.steady_u[0]).any()
    return bool(point.gives_particles and has_value and np.isnan(samples.particle_rates[0]).all())


def _of_the_search(contents: Contents, index: int) -> Iterator[str]:
    """These are told from the first start, which is the user's guess."""
    study = contents.layout.study
    samples, unknowns = contents.samples(SearchSamples, study.position(index)), study.unknowns(index)
    assert study.goal
    optimum, widths = samples.unknowns[0, : len(unknowns.guess)], unknowns.upper - unknowns.lower
    allowed = study.point(index).numerics.accuracy * samples.function_scales[0, 0]
    if not study.goal.conditions and samples.functions[0, 0] > samples.first_objective[0] + allowed:
        yield "its search ended worse than its guess"
    if study.goal.has_a_constant:
        yield "a constant in the objective loosened its search"
    for members in [*(slice(k, k + 1) for k in range(len(unknowns.parameters))), *unknowns.knots.values()]:
        moved, width = abs(optimum - unknowns.guess)[members].max(), widths[members].max()
        if width > WIDE_BOUNDS * max(abs(optimum[members]).max(), abs(unknowns.guess[members]).max()) > 0:
            yield "its search took its steps from bounds that are too wide for that"
        elif moved < UNMOVED * width and len(unknowns.parameters) + len(unknowns.knots) > 1:
            yield "its search never moved one of its unknowns, and may have ended at a saddle"
