"""The energy whose change between two measurements is counted."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

from hpcheat.model.dissipator import Dissipator


@dataclass(frozen=True, eq=False)
class Counted:
    """The energy system × H_S + Σ weight × H_B, with a weight for each reservoir.

    The heat of one bath has the weight 1 there and 0 elsewhere. The work has the weight 1 everywhere.
    """

    reservoirs: Mapping[str, float]  # by name; one that is absent has the weight 0
    system: float = 0.0
    of: str = "heat"  # or energy or particles, of which the heat is energy − μ × particles
    charges: Mapping[str, float] = field(default_factory=dict)  # what each particle of a reservoir adds besides

    @classmethod
    def work(cls, names: Iterable[str]) -> Counted:
        return cls(dict.fromkeys(names, 1.0), system=1.0, of="work")

    @property
    def is_work(self) -> bool:
        return self.of == "work"

    def weight(self, reservoir: str) -> float:
        return self.reservoirs.get(reservoir, 0.0)

    def involves(self, reservoir: str) -> bool:
        return bool(self.weight(reservoir) or self.charges.get(reservoir))

    def per_heat(self, reservoir: str) -> float:
        """What each unit of heat that the reservoir absorbs adds to the count."""
        return 0.0 if self.of == "particles" else self.weight(reservoir)

    def per_particle(self, reservoir: str, chemical_potential: float) -> float:
        """What each particle that the reservoir absorbs adds to the count, besides its heat."""
        each = {"particles": 1.0, "energy": chemical_potential, "work": chemical_potential}.get(self.of, 0.0)
        return self.weight(reservoir) * each + self.charges.get(reservoir, 0.0)

    def per_jump(self, reservoir: str, dissipator: Dissipator) -> float:
        """Return what each jump of a dissipator's L adds to the count."""
        of_its_heat = self.per_heat(reservoir) * dissipator.heat if self.per_heat(reservoir) else 0.0
        return of_its_heat + self.per_particle(reservoir, dissipator.chemical_potential)

    def plus(self, other: Counted, factor: float = 1.0) -> Counted:
        """This count and a multiple of another, both of which must be of heats and charges."""
        assert self.of == other.of == "heat"

        def added(own: Mapping[str, float], others: Mapping[str, float]) -> dict[str, float]:
            return {name: own.get(name, 0.0) + factor * others.get(name, 0.0) for name in {**own, **others}}

        return Counted(added(self.reservoirs, other.reservoirs), charges=added(self.charges, other.charges))


NOTHING = Counted({})
SYSTEM_ENERGY = Counted({}, system=1.0, of="system")  # which is measured at both ends of a run
