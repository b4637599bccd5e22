"""One reservoir, as it touches the system."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hpcheat.arrays import Array
from hpcheat.model.bath import Bath
from hpcheat.model.counted import Counted
from hpcheat.model.dissipator import Dissipator
from hpcheat.model.drive import Shape
from hpcheat.model.lead import Lead
from hpcheat.model.local import Support
from hpcheat.model.operators import quadratures


@dataclass(frozen=True, eq=False)
class Contact:
    """A bath and the system operator S through which it acts. The copies that `couplings` makes share their name."""

    name: str
    bath: Bath
    coupling: Array
    switch: Shape | None = None  # f(t), by which S is multiplied
    sites: Support = ()  # in a chain, those on which S is written

    @cached_property
    def is_active(self) -> bool:
        """Whether it has modes that are coupled to the system. A dissipator has none."""
        return bool(self.coupling.any()) and self.bath.bandwidth() > 0

    @property
    def is_a_dissipator(self) -> bool:
        return isinstance(self.bath, Dissipator)

    @property
    def is_coupled(self) -> bool:
        """Whether it does anything, through its modes or through its jumps."""
        return self.is_active or bool(self.jumps)

    @cached_property
    def jumps(self) -> dict[int, Array]:
        """A dissipator's Lindblad operators, by the particles that it takes in each. The switch is not in them."""
        if not (isinstance(self.bath, Dissipator) and self.coupling.any()):
            return {}
        both = {1: (self.bath.emission, self.coupling), -1: (self.bath.absorption, self.coupling.conj().T)}
        return {absorbed: math.sqrt(rate) * operator for absorbed, (rate, operator) in both.items() if rate}

    def jump_rate(self) -> float:
        """Return the largest rate of those jumps."""
        return max((float(np.linalg.norm(jump, 2)) ** 2 for jump in self.jumps.values()), default=0.0)

    def per_jump(self, counted: Counted) -> float:
        """Return what one jump of its L adds to a count."""
        return counted.per_jump(self.name, self.bath) if isinstance(self.bath, Dissipator) else 0.0

    @property
    def operators(self) -> tuple[Array, ...]:
        """The Hermitian ones through which it acts."""
        return quadratures(self.coupling) if self.bath.rotating_wave else (self.coupling,)

    @cached_property
    def is_wide(self) -> bool:
        """Whether it is a lead with an infinitely wide band."""
        return isinstance(self.bath, Lead) and self.bath.is_wide and self.is_active

    def spread(self) -> float:
        """The largest difference between two values of S, or between one and the decoupled 0."""
        return self._spread

    @cached_property
    def _spread(self) -> float:
        if self.bath.rotating_wave:
            return float(np.linalg.norm(self.coupling, 2))
        return float(np.ptp(np.r_[0, np.linalg.eigvalsh(self.coupling)]))

    def coupling_strength(self) -> float:
        """α for the paper's model, and its like for any other. Only α S² is physical."""
        return self.bath.coupling_strength() * self.spread() ** 2

    def noise_amplitude(self) -> float:
        """The root mean square of the energy by which the bath's force shifts the levels."""
        return self.bath.noise_amplitude() * self.spread()
