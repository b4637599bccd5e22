"""One point of a grid: a model, what is asked of it, and the numerics that the user chose."""

from __future__ import annotations

from dataclasses import dataclass

from hpcheat.arrays import Array
from hpcheat.model.system import Model


@dataclass(frozen=True)
class Numerics:
    """None leaves a setting to the engine."""

    engine: str = "uniform"
    accuracy: float = 1e-3
    dt: float | None = None  # the paper's Δ
    memory_time: float | None = None  # its KΔ
    precision: float | None = None  # its p
    derivative_step: float | None = None
    max_bond: int = 500
    max_memory: float = 2e9  # bytes
    error_bars: bool = True

    @property
    def fixed(self) -> list[str]:
        """The settings that the ladder would otherwise refine."""
        return [name for name in ("dt", "memory_time", "precision") if getattr(self, name)]


@dataclass(frozen=True, eq=False)
class Point:
    model: Model
    times: Array  # increasing, from 0; empty if only the steady state is wanted
    orders: int = 2  # the highest cumulant
    numerics: Numerics = Numerics()
