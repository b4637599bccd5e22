"""How a stored quantity is declared. The file's layout, the merging of runs and the reader follow from that.

Here are the samples that several parts of the program read. Those of any other kind are in its file in
`engines/quantities`.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any, ClassVar, TypeVar

import numpy as np

from hpcheat.arrays import Array
from hpcheat.model.system import Model

HISTORY = 200  # the most steps of a search that are stored
PHASES = 64  # the even steps through a limit cycle, from the end of the first to the end of the period
Same = TypeVar("Same", bound="Samples")


@dataclass(frozen=True)
class Declaration:
    axes: tuple[str, ...]
    meaning: str
    is_complex: bool


def stored(*axes: str, meaning: str, is_complex: bool = False) -> Any:
    """Declare a field that goes into the results file under its own name. An engine may leave it empty."""
    return field(default_factory=lambda: np.empty(0), metadata={Declaration: Declaration(axes, meaning, is_complex)})


@dataclass(frozen=True, eq=False)
class Samples:
    """The arrays of one run or, with `run` as a further first axis, of it and the runs that give its error."""

    kind: ClassVar[str]
    outer_axes: ClassVar[tuple[str, ...]] = ("run",)  # before the declared axes, in the file

    @classmethod
    def declarations(cls) -> dict[str, Declaration]:
        return {item.name: item.metadata[Declaration] for item in fields(cls)}

    def arrays(self) -> dict[str, Array]:
        return {name: array for name in self.declarations() if (array := getattr(self, name)).size}

    @classmethod
    def stacked(cls: type[Same], runs: Sequence[Same], count: int) -> Same:
        """Put the runs along a first axis, filled up to `count` with NaN."""
        merged = {}
        for name, first in runs[0].arrays().items():
            known = [run.arrays().get(name, first * np.nan) for run in runs]  # an older checkpoint may lack it
            merged[name] = np.array([*known, *[first * np.nan] * (count - len(runs))])
        return cls(**merged)

    def with_states(self: Same, change: Callable[[Array], Array]) -> Same:
        """Change all its density matrices, which are in the last two axes of their arrays."""
        names = [name for name in self.arrays() if self.declarations()[name].axes[-2:] == ("row", "column")]
        return replace(self, **{name: change(getattr(self, name)) for name in names})

    def widened(self: Same, kept: Array, levels: int) -> Same:
        """Set each density matrix into a larger one, of which it had the `kept` basis states."""

        def wider(states: Array) -> Array:
            larger = np.zeros((*states.shape[:-2], levels, levels), complex)
            larger[..., kept[:, None], kept] = states
            return larger

        return self.with_states(wider)

    def states(self) -> Array:
        """Return all its density matrices, along a first axis."""
        found = [a for name, a in self.arrays().items() if self.declarations()[name].axes[-2:] == ("row", "column")]
        return np.concatenate([a.reshape(-1, *a.shape[-2:]) for a in found]) if found else np.empty(0)


@dataclass(frozen=True, eq=False)
class CumulantSamples(Samples):
    kind = "cumulants"

    cumulants: Array = stored("order", "t", meaning="the cumulants of the heat, the particles or the work")
    stencil_u: Array = stored("node", meaning="the counting fields from which the cumulants were fitted, if they were")
    stencil_chi: Array = stored(
        "node", "t", meaning="the characteristic function of the heat or work at stencil_u", is_complex=True
    )
    state: Array = stored("t", "row", "column", meaning="the density matrix of the system", is_complex=True)
    interaction_energy: Array = stored("t", meaning="the mean energy of the couplings to all baths")
    drive_work: Array = stored("t", meaning="the work done by the drives, the switches and the operations")
    operation_energy: Array = stored("t", meaning="the part of drive_work that the operations have brought")
    system_energy: Array = stored("t", meaning="the mean of the system's H with its feedback, up to a constant")
    outcome_probability: Array = stored("outcome", meaning="the probability of each outcome of each measurement")
    observable_means: Array = stored("t", "observable", meaning="the mean of each observable of a chain")

    def work(self, in_equilibrium: bool) -> Array:
        """From a product state, it includes that of decoupling the baths before the second measurement."""
        return self.drive_work if in_equilibrium else self.drive_work - self.interaction_energy

    def energy_change(self, model: Model, times: Array) -> Array:
        """ΔU = ⟨H_S(t)⟩ − ⟨H_S(0)⟩. The mean level of H₀ is left out first, as it would only add rounding."""
        energy = self.system_energy
        if self.state.size and not model.operations:
            energy = np.sum(self.state * model.centred().hamiltonian_before(times).swapaxes(1, 2), axis=(-2, -1)).real
        return energy - energy[..., :1]


@dataclass(frozen=True, eq=False)
class ChiSamples(Samples):
    """There are too many u to keep the coarser runs of each, so the error is stored."""

    kind = "chi"
    outer_axes = ("u",)

    chi: Array = stored("t", meaning="the characteristic function of the heat or work", is_complex=True)
    chi_error: Array = stored("t", meaning="the error bar on chi, as a distance in the complex plane")


@dataclass(frozen=True, eq=False)
class SteadySamples(Samples):
    kind = "steady"

    cumulant_rates: Array = stored(
        "order", meaning="the growth rate of each cumulant: the current, the noise, and so on"
    )
    steady_u: Array = stored("steady_node", meaning="the counting fields that stood for those before format version 4")
    steady_rate: Array = stored(
        "steady_node", meaning="the long-time growth rate of ln chi at steady_u", is_complex=True
    )
    steady_state: Array = stored(
        "row", "column", meaning="the system's steady density matrix, at the start of any period", is_complex=True
    )
    mean_state: Array = stored("row", "column", meaning="that matrix's mean over a period, if any", is_complex=True)
    cycle_energy: Array = stored("phase", meaning="the change of the system's own energy since the start of a period")
    cycle_entropy: Array = stored("phase", meaning="its von Neumann entropy at the same times")
    slowest_rate: Array = stored(meaning="one over the longest relaxation time; 0 if it is not resolved")
    work_rates: Array = stored("moment", meaning="the growth rates of the mean and the variance of the work")
    particle_rates: Array = stored("moment", meaning="the same for the particles that a machine's lead absorbs")
    electrical_rates: Array = stored("moment", meaning="the same for the sum over its leads of mu times those")
    operation_power: Array = stored(meaning="the energy that the operations bring in each unit of time")
    steady_outcome_probability: Array = stored("steady_outcome", meaning="that of each outcome within a period")
    steady_observable_means: Array = stored("observable", meaning="the mean of each observable of a chain")


@dataclass(frozen=True, eq=False)
class SearchSamples(Samples):
    """What one start of a search has found. The objective has the sign that makes less better."""

    kind = "search"
    outer_axes = ("start",)
    unknowns: Array = stored(
        "unknown", meaning="the varied parameters and then the knots, both in the order of their names"
    )
    functions: Array = stored("function", meaning="the objective there, and lesser - greater side of each condition")
    function_scales: Array = stored("function", meaning="what the accuracy of each is relative to")
    multipliers: Array = stored(
        "function", meaning="1, and the objective's gain for each unit that a condition is eased"
    )
    first_objective: Array = stored(meaning="the objective at the start")
    last_gain: Array = stored(meaning="what the search still gained at its finest numerics, or could not see")
    evaluations: Array = stored(meaning="the number of times that the objective was computed")
    history_evaluations: Array = stored("step", meaning="that number after some of the steps")
    history_objective: Array = stored("step", meaning="the objective after those steps, at the numerics of that time")
    history_violation: Array = stored("step", meaning="the most by which a condition was broken then, over its scale")
