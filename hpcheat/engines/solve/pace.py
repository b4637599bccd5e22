"""The rules by which one solver is preferred to another. They are measured. A wrong one costs time, never accuracy."""

from __future__ import annotations

import math
from enum import Enum, auto

import numpy as np

from hpcheat.engines.algebra.counting import STRONG_PULSE
from hpcheat.engines.backends.base import Backend
from hpcheat.engines.memory import Memory
from hpcheat.engines.solve.settings import SolverSettings
from hpcheat.model.system import Model

# The longest explicit step, times the spectral radius. The method of order 8 turns unstable a little beyond it.
STABLE = 5.5
MOST_LEVELS_AS_MATRIX = 32  # with more, even one superoperator would take too long to write out


class Solves(Enum):
    """How often a resolvent will be applied."""

    FEW = auto()
    SOME = auto()
    HUNDREDS = auto()


def longest_step(backend: Backend, solver: SolverSettings) -> float:
    """Return the longest explicit step that is stable against the baths. The error estimate sees to the drives."""
    return min(STABLE / backend.stiffness if backend.stiffness else math.inf, solver.longest_step)


def explicit_step(backend: Backend, solver: SolverSettings, frequency: float) -> float:
    """Return the length of an explicit step that must also follow this frequency. All costs are in such steps."""
    return min(longest_step(backend, solver), STABLE / frequency if frequency else math.inf)


# A series is assembled as one sparse matrix for so many levels at most, and until it has so many entries.
MOST_LEVELS_ASSEMBLED, MOST_ENTRIES_ASSEMBLED = 4, 1e6


def assembles(backend: Backend) -> bool:
    return backend.model.dimension <= MOST_LEVELS_ASSEMBLED and 3 * backend.matrix_entries <= MOST_ENTRIES_ASSEMBLED


# The most rows that are factorised, beyond which iterating is faster: with dense reservoirs, for a qubit's hierarchy or
# for very many solves, and otherwise.
DIRECT_DENSE, DIRECT_SPARSE, DIRECT = 4000, 6000, 1200


def factorises(backend: Backend, memory: Memory, solves: Solves) -> bool:
    """Whether a resolvent is to be factorised."""
    is_busy = solves is Solves.HUNDREDS or (solves is Solves.SOME and backend.model.dimension == 2)
    most = DIRECT_DENSE if backend.is_dense else DIRECT_SPARSE if is_busy else DIRECT
    has_few_levels = backend.model.dimension <= MOST_LEVELS_AS_MATRIX
    if backend.bath_states == 1:
        return has_few_levels or backend.has_sparse_operators
    return has_few_levels and backend.size <= most and memory.can_factorise(backend.size)


DENSE_ROWS, LARGEST_DENSE = 70, 1000  # an exponential of so many rows costs one step; and the most rows for one
FREE_EXPONENTIAL = 10  # steps; an exponential that costs less is always taken


def exponentiates(backend: Backend, rows: int, memory: Memory, steps: float) -> bool:
    """Whether an exponential of so many rows costs less than so many steps. A complex one takes four times the work."""
    is_complex = not backend.equation.is_real
    effort = (rows / DENSE_ROWS) ** 3 * (4 if is_complex else 1)
    return rows <= LARGEST_DENSE and memory.can_exponentiate(rows, is_complex) and effort < steps + FREE_EXPONENTIAL


WORTH_DIRECT, WORTH_ITERATIVE = 100, 5000  # the cost of a basis of the resolvent, if that is factorised or iterated
FACTORISED_ROWS = 100  # factorising costs the square of the rows in these units
WEAK = 0.002  # the coupling strength below which the modes hardly mix, and iterating is as cheap as factors are


def resolvent_basis_cost(backend: Backend, is_direct: bool) -> float:
    baths = (contact for contact in backend.model.active_contacts if not contact.bath.rotating_wave)
    if not backend.is_dense and all(contact.coupling_strength() < WEAK for contact in baths):
        return WORTH_DIRECT
    return WORTH_DIRECT + (backend.size / FACTORISED_ROWS) ** 2 if is_direct else WORTH_ITERATIVE


# A basis for the lasting motions needs a coupling strength below the first number, since it seeks them where they would
# be without the coupling. It costs about the second number of steps.
PERTURBATIVE, WORTH_LASTING = 0.03, 1000


def follows_what_lasts(backend: Backend, steps: float) -> bool:
    """Whether that basis may be used, and costs less than so many steps."""
    is_weak = all(contact.coupling_strength() < PERTURBATIVE for contact in backend.model.active_contacts)
    return is_weak and not backend.is_dense and steps > WORTH_LASTING


POWERS_GAIN = 3.0  # a basis of powers goes so many times as far as steps of the same cost


def cost_of_a_span(backend: Backend, steps: float) -> float:
    """Return the cost of a constant span that is so many explicit steps long, by any method but an exponential."""
    return WORTH_LASTING if follows_what_lasts(backend, steps) else steps / POWERS_GAIN


SHIFTS_PER_RUN = 10.0  # the resolvent's least shift, times the length of the run; a smaller one resolves no early time


def resolvent_shift(splitting: float, end: float) -> float:
    return max(splitting / 2, SHIFTS_PER_RUN / end)


# A basis with a small shift is tried in a run that has so many times its cost left. If its solves are iterated, it
# costs the second number, since it needs few of them.
WORTH_TRYING, WORTH_SLOW = 30, 100
# Its shift is this many over the time that has passed, since by then all that decays too fast for it has gone. But it
# follows the relaxation up to the second share of the splitting, and is of use only up to the third.
SHIFTS_PER_PAST, RELAXING_SHARE, SLOW_SHARE = 0.7, 0.01, 0.1


def slow_basis_cost(backend: Backend, is_direct: bool) -> float:
    return resolvent_basis_cost(backend, is_direct) if is_direct else WORTH_SLOW


def slow_shift(model: Model, splitting: float, elapsed: float) -> float:
    """Return the shift for a state that has had some time to lose its fast motion; 0 if that time is too short."""
    shift = max(SHIFTS_PER_PAST / elapsed, min(2 * model.typical_rate(), RELAXING_SHARE * splitting))
    return shift if shift < SLOW_SHARE * splitting else 0.0


# The cost of an implicit step, and what Python's time adds to that for a state with fewer numbers than the last.
WORTH_IMPLICIT, IMPLICIT_OVERHEAD, OVERHEAD_ROWS = 25, 25, 1000


def implicit_step_cost(backend: Backend) -> float:
    """It is infinite where the backend has no approximate inverse, or L is not real."""
    if backend.is_dense or not backend.equation.is_real:
        return math.inf
    return WORTH_IMPLICIT + IMPLICIT_OVERHEAD / (1 + backend.size / OVERHEAD_ROWS)


NODES_PER_STEP = 1.5  # collocation pays with up to so many nodes for each explicit step of one period
ALWAYS_NODES = 40  # and with so many however short the period is, since its map then converges slowly
# The mean of L is close enough to it if the drives are within so many quanta of theirs, or this share of the levels.
MILD_QUANTA, MILD_SHARE = 4.0, 0.3


def nodes_worth_a_period(backend: Backend, solver: SolverSettings, period: float) -> float:
    """Return the nodes of a limit cycle that cost as much as the map of a period; 0 if there can be none."""
    model = backend.model
    if backend.is_dense or math.isfinite(solver.longest_step) or model.jumps_in_a_cycle:
        return 0.0
    return max(NODES_PER_STEP * period / explicit_step(backend, solver, model.fastest_rate(period)), ALWAYS_NODES)


def suits_harmonics(model: Model, period: float) -> bool:
    """Whether only H changes, smoothly, and by little or quickly."""
    if len(model.breakpoints(period)) or any(contact.switch for contact in model.active_contacts):
        return False
    return _driven(model) <= max(MILD_QUANTA * 2 * math.pi / period, MILD_SHARE * model.energy_range(period))


def suits_panels(model: Model, period: float) -> bool:
    return _driven(model) <= STRONG_PULSE * max(model.typical_energy(), model.energy_range(period))


def _driven(model: Model) -> float:
    """Return the most by which the drives change a splitting."""
    return float(sum(np.ptp(np.linalg.eigvalsh(drive.operator)) * drive.shape.height() for drive in model.drives))
