"""The compressed bath of a refinement: which of the two kinds suits it, and at what settings.

A hierarchy is small while the bath's quanta are few, whatever the shape of J and the number of levels. Where the
coupling is strong they are many, and a functional that is fitted to sampled paths is far smaller.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from hpcheat.arrays import Array
from hpcheat.engines.algebra.functional import Functional
from hpcheat.engines.cache import cached
from hpcheat.engines.influence import Environment, ringing
from hpcheat.engines.job import Tick
from hpcheat.engines.memory import Memory
from hpcheat.engines.refinement import LEAST_EXCESS, Refinement
from hpcheat.engines.uniform.bath import hierarchy, oscillators, sampled
from hpcheat.engines.uniform.bath.kernels import Kernels
from hpcheat.engines.uniform.bath.modes import TypicalPaths
from hpcheat.engines.uniform.bath.oscillators import Modes
from hpcheat.model.point import Numerics

# Sampled functionals
FIRST_SAMPLED = 3e-5  # the tolerance at level 0; a coarser fit is too often unphysical to compare with
WEAK_SAMPLED = 1 / 3  # the coupling strength below which all singular values but the first shrink with it
# So many paths are drawn for each state that is expected, and the fit is made again if fewer turn out to be there. With
# far fewer it follows single paths, and may grow without bound. Its cost is the square of their number.
PATHS_PER_BOND, FEWEST_PATHS_PER_BOND, FEWEST_PATHS = 6.5, 4.5, 120
SEEDS_PER_ATTEMPT = 100  # more than there are levels, so that no two runs draw the same paths
RESOLUTION, HEAVY_RESOLUTION = 0.95, 0.7  # of the shortest sampled time on each level; a power-law tail needs more

# Hierarchies
FIRST_HIERARCHY = 1e-2  # the tolerance at level 0, as a share of the first quantum's weight
COARSEST = 0.5  # it is never above this share, or the first level would have no bath at all
# A mode's first quantum adds only one state, so it is kept down to this share of the tolerance. Below the weight after
# it, the golden rule is nearly all of the answer, and the share falls with the first mode's weight, to the last number.
FINER_MODES, GOLDEN_RULE_WEIGHT, FINEST_MODES = 0.1, 0.1, 1e-3
HEAVIEST = 0.35  # no quantum weighs more, as a mode that is driven hard also broadens the system's lines
LIGHTEST_FIRST = 0.03  # a weaker bath is treated as if this strong, so that every few levels add a quantum
WIDEST_GAP, MOST_RAISED = 16.0, 1e3  # between the weights of two light modes, and how far a weight is raised for that
FIRST_REACH, FULL_REACH = 1e-8, 1e-12  # of the fit of the modes: one that serves the first levels, and one for the rest
# The rate of a transition far out in J's tail depends on modes that are light for any other purpose. Each level then
# adds at least so many, since runs without them would agree on a wrong rate.
MODES_FOR_FAR_LEVELS = 1.5
# Once a level takes every mode above rounding, the later ones would all share the error of that fit. So each then has a
# fit of its own, whose horizon is longer by this share.
ANOTHER_HORIZON = 0.05
# Under a real field the error falls only threefold on each usual level, and the error bars count on four.
TILTED_PACE = 4 / 3
STATES_PER_BOND = 60  # `max_bond` allows so many times as many sparse states, which take about as long
SPARSE_STATES_PER_BOND = 1000  # and so many if all reservoirs exchange quanta, since their modes hardly mix

# The choice between the two. A wrong one costs time, and never accuracy.
TYPICAL_LEVEL = 4  # at which the two kinds are compared
# How many states of a hierarchy cost as much as one of a sampled functional: as a rule, as dense matrices, and for a
# bath with fine structure, a delay or very many scales, which sampled paths cover poorly.
GAIN, GAIN_DENSE, GAIN_HARD = 2.5, 1.0, 20.0
MANY_MODES, MANY_SCALES = 30, 1e4
BONDS_PER_MODE = 3  # a sampled functional has at least so many states for each mode
MOST_PHASE = 2000.0  # u times the bandwidth, up to which the modes can hold the delay


@dataclass(frozen=True)
class BathRequest:
    """A bath, and what its compression must be good for."""

    environment: Environment
    paths: TypicalPaths
    horizon: float  # of the sampled paths
    is_dense: bool  # whether a small generator would be exponentiated
    tilted: Kernels | None = None  # if a real field is built in, which only a hierarchy can hold
    like: Environment | None = None  # another, whose compression sets the size of this one's
    transitions: tuple[float, ...] = ()  # the frequencies at which a hierarchy's golden rule is made exact
    sampling_handicap: float = 1.0  # the factor by which a sampled functional is dearer here than beside a qubit

    @property
    def pace(self) -> float:
        return TILTED_PACE if self.tilted else 1.0


@dataclass(frozen=True, eq=False)
class Compressed:
    """The compressed bath for one refinement."""

    functional: Functional
    tolerance: float  # at which it was cut
    horizon: float  # the longest lag that it was made for
    unseen_noise: float = 0.0  # as in `RunNumerics`


def wants_sampling(request: BathRequest, tick: Tick) -> bool:
    """Whether a sampled functional is the cheaper. The answer is the same on every level, and under any budget."""
    environment = request.environment
    if environment.is_idle() or environment.is_offset() or request.tilted:
        return False
    if request.paths.field * environment.bandwidth() > MOST_PHASE:
        return True
    refinement = Refinement(TYPICAL_LEVEL, Numerics.max_bond)
    costs = _costs(_modes(request, refinement, tick), request, refinement)[0]
    bond = (
        max(_expected_bond(environment, request.paths.field, refinement), BONDS_PER_MODE * len(costs))
        * len(environment.values)
        / 2
    )
    if len(hierarchy.occupations(costs, int(GAIN_DENSE * bond))[0]) < int(GAIN_DENSE * bond):
        return False
    hottest = max(bath.temperature for bath in environment.baths)
    scales = environment.bandwidth() / max(2 * math.pi * hottest, 2 / request.horizon)
    is_structured = request.paths.field or len(costs) > MANY_MODES or ringing(environment, request.horizon).strength
    gain = GAIN_HARD if is_structured or scales > MANY_SCALES else GAIN_DENSE if request.is_dense else GAIN
    enough = int(gain * bond * request.sampling_handicap)
    return len(hierarchy.occupations(costs, enough)[0]) >= enough


def compressed(request: BathRequest, is_sampled: bool, refinement: Refinement, tick: Tick) -> Compressed:
    environment, horizon = request.environment, refinement.memory_time or request.horizon
    if environment.is_idle():
        return Compressed(Functional.empty(), refinement.tolerance(FIRST_SAMPLED), horizon)
    if is_sampled:
        made = _sampled(environment, request.like or environment, horizon, request.paths.field, refinement, tick)
        return Compressed(made, _sampled_tolerance(request.like or environment, refinement), horizon)
    paths = replace(request.paths, horizon=refinement.memory_time or request.paths.horizon)
    plain = replace(refinement, dt=None, attempt=0, damped=False)
    made, tolerance = cached(
        (environment, paths, request.tilted, request.like, request.transitions, plain),
        lambda: _hierarchy(replace(request, paths=paths), refinement, tick),
    )
    return Compressed(made, tolerance, horizon)


def paths_for(bond: float) -> int:
    """Return the number of paths to draw for a functional of this bond dimension."""
    return max(FEWEST_PATHS, math.ceil(PATHS_PER_BOND * bond))


def can_sample(bond: int, memory: Memory, is_complex: bool = False) -> bool:
    """The matrix that is factorised has a row for each path and for its mirror image."""
    return memory.can_factorise(2 * paths_for(bond), is_complex)


def _sampled_tolerance(environment: Environment, refinement: Refinement) -> float:
    """Return the tolerance of a sampled functional.

    Its largest singular value belongs to no bath, and the rest shrink with α.
    """
    return refinement.tolerance(FIRST_SAMPLED * min(1, 1 / WEAK_SAMPLED * environment.coupling_strength() or 1))


def _expected_bond(environment: Environment, field: float, refinement: Refinement) -> float:
    """Estimate the bond dimension from a fit to measured ones: it grows 1.8-fold in a decade of tolerance."""
    decades = math.log10(
        _sampled_tolerance(environment, Refinement(0, 0)) / _sampled_tolerance(environment, refinement)
    )
    plain = min(refinement.max_bond, 13 * (1 + 1.3 * min(environment.coupling_strength(), 2) ** 0.8) * 1.8**decades)
    return min(refinement.max_bond, plain * (1 + field * environment.bandwidth() / 10) ** 0.5)


def _sampled(
    environment: Environment, like: Environment, horizon: float, field: float, refinement: Refinement, tick: Tick
) -> Functional:
    """A sampled functional depends on no Hamiltonian or state, so points that differ only in those share it."""
    first = sampled.Fit(
        horizon=horizon,
        tolerance=_sampled_tolerance(like, refinement),
        paths=paths_for(_expected_bond(like, field, refinement)),
        max_bond=refinement.max_bond,
        seed=refinement.level + SEEDS_PER_ATTEMPT * refinement.attempt,
        resolution=(HEAVY_RESOLUTION if environment.has_heavy_tail() else RESOLUTION) ** refinement.level,
        counting_field=field,
    )

    def make() -> Functional:
        fit = first
        while (made := sampled.build(environment, fit, tick)).bond * FEWEST_PATHS_PER_BOND > fit.paths:
            fit = replace(fit, paths=paths_for(made.bond))
        return made

    return cached((environment, first), make)


def _modes(request: BathRequest, refinement: Refinement, tick: Tick) -> Modes:
    """One fit serves several levels, which take more and more of its modes."""
    environment, paths, kernels = request.environment, request.paths, request.tilted
    is_early = refinement.tolerance(FIRST_HIERARCHY, request.pace) * FINEST_MODES > FIRST_REACH
    reach = FIRST_REACH if is_early and not paths.furthest else FULL_REACH

    def make() -> Modes:
        if kernels:
            return oscillators.fit_tilted(environment, kernels, paths, reach, refinement.max_bond, tick)
        return oscillators.fit(environment, paths, reach, refinement.max_bond, tick)

    return cached((environment, paths, kernels, reach, refinement.max_bond), make)


def _costs(found: Modes, request: BathRequest, refinement: Refinement) -> tuple[Array, float]:
    """Return the depth that a quantum takes, for each mode that the refinement needs, and the tolerance at depth 1."""
    paths = request.paths
    raised = found.weights * max(1, LIGHTEST_FIRST / found.weights[0])
    weights = raised / (1 + raised / HEAVIEST)
    most_raised = np.clip(paths.turns, WIDEST_GAP, MOST_RAISED)
    for k in range(1, len(weights)):  # across a wide gap, several refinements in a row would lack the same mode
        gap = WIDEST_GAP if weights[k - 1] < LIGHTEST_FIRST else WIDEST_GAP**2
        weights[k] = max(weights[k], min(weights[k - 1] / gap, most_raised * weights[k]))
    # Very many modes share the paths' power, so each matters less than its weight says.
    crowd = max(1.0, np.count_nonzero(weights > FIRST_HIERARCHY * FINER_MODES * weights[0]) / MANY_MODES) ** 1.5
    tolerance = min(refinement.tolerance(min(COARSEST, FIRST_HIERARCHY * crowd) * weights[0], request.pace), weights[0])
    finer = np.clip(FINER_MODES * found.weights[0] / GOLDEN_RULE_WEIGHT, FINEST_MODES, FINER_MODES)
    count = np.count_nonzero(weights >= finer * tolerance)
    if paths.furthest:
        first = np.count_nonzero(weights >= finer * min(COARSEST, FIRST_HIERARCHY * crowd) * weights[0])
        count = max(count, first + math.ceil(MODES_FOR_FAR_LEVELS * (1 + refinement.level)))
    return np.minimum(1, np.log(weights[:count]) / math.log(tolerance)), tolerance


def _hierarchy(request: BathRequest, refinement: Refinement, tick: Tick) -> tuple[Functional, float]:
    """Return the hierarchy, and the tolerance at which it was cut."""
    like = _modes(replace(request, environment=request.like or request.environment), refinement, tick)
    (costs, tolerance), paths = _costs(like, request, refinement), request.paths
    if len(costs) == len(like.weights):
        paths = replace(paths, horizon=paths.horizon * (1 + ANOTHER_HORIZON * refinement.level))
    found = _modes(replace(request, paths=paths), refinement, tick)
    costs = costs[: len(found.weights)]
    count = min(len(costs), refinement.max_bond)
    states, depth, left_out = hierarchy.occupations(costs[:count], STATES_PER_BOND * refinement.max_bond)
    excess = tolerance ** (min(left_out, 2) - 1) if left_out <= 1 else 0.0
    if count < len(costs):
        excess = max(excess, found.weights[count] / found.weights[len(costs) - 1])
    tick()
    kept = found.leading(count, paths.harmless_growth)
    kept = kept if request.tilted or paths.field else kept.exact_at(np.array(request.transitions), request.environment)
    made = oscillators.hierarchy(kept, states, depth, excess and max(LEAST_EXCESS, excess))
    made = replace(made, quantum=request.tilted.tilts.quantum) if request.tilted else made
    return replace(made, absorption=oscillators.absorption(found, paths.difference, 1 / costs[0])), tolerance
