"""The energy whose change between two measurements is counted."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass


@dataclass(frozen=True, eq=False)
class Counted:
    """The energy system × H_S + Σ weight × H_B, with a weight for each reservoir.

    The heat of one bath has the weight 1 there and 0 elsewhere. The work has the weight 1 everywhere.
    """

    reservoirs: Mapping[str, float]  # by name; one that is absent has the weight 0
    system: float = 0.0
    of: str = "heat"  # or energy or particles, of which the heat is energy − μ × particles

    @classmethod
    def work(cls, names: Iterable[str]) -> Counted:
        return cls(dict.fromkeys(names, 1.0), system=1.0, of="work")

    @property
    def is_work(self) -> bool:
        return bool(self.system)

    def weight(self, reservoir: str) -> float:
        return self.reservoirs.get(reservoir, 0.0)

    def per_particle(self, reservoir: str, chemical_potential: float) -> float:
        """What each particle that the reservoir absorbs adds to the count, besides its heat."""
        return self.weight(reservoir) * {"particles": 1.0, "energy": chemical_potential}.get(self.of, 0.0)
