"""Spectral densities, in the convention J(ω) = Σ g² δ(ω − ω_j) for H_I = S Σ g (a + a†)."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection
from dataclasses import MISSING, dataclass, field, fields
from functools import cached_property, lru_cache
from typing import Any, ClassVar, Literal

import numpy as np

from hpcheat.arrays import Array
from hpcheat.model.recorded import Recorded, at_each
from hpcheat.model.survey import Survey, even_samples, survey

SURVEYED_OCTAVES = 14  # on either side of the scale of a user's function
FAINT = 1e-10  # the share of its peak at which the decay of that function is read
CUTOFF_SHAPES: dict[str, Callable[[Array], Array]] = {
    "exponential": lambda x: np.exp(-x),
    "gaussian": lambda x: np.exp(-(x**2)),
    "hard": lambda x: 1.0 * (x <= 1),
    "drude": lambda x: 1 / (1 + x**2),
}


SLOWEST_TAIL = 0.2  # J must fall as ω^(−0.2) for its reorganisation energy to converge within floating point
NARROWEST_PEAK = 1e-6  # width over frequency; a narrower peak is lost in the rounding of its flanks


@dataclass(frozen=True)
class KeyRule:
    """What a field of a closed form means as a key of the input."""

    meaning: str
    measure: Literal["plain", "energy"] = "energy"
    rule: Literal["positive", "non_negative", "exponent"] = (
        "positive"  # the check of its value, in `config.text.scalars`
    )
    choices: Collection[str] = ()  # if it takes a word, and not a number


def key(rule: KeyRule, default: Any = MISSING) -> Any:
    """A field that the user gives under its own name. Two closed forms that share a name must share its rule."""
    return field(default=default, metadata={KeyRule: rule})


ALPHA = KeyRule("The coupling strength: J = 2 alpha ω at low frequency, if it is Ohmic", "plain", "non_negative")
CUTOFF = KeyRule("ω_c")


class SpectralDensity:
    """J(ω) for ω > 0. Subclasses are frozen dataclasses, so that equal baths share their work."""

    title: ClassVar[str] = "this spectral density"  # in a message

    def problem(self) -> tuple[str, str] | None:
        """A key whose value does not go with the others, and the rest of a sentence about it."""
        return None

    def __call__(self, frequency: Array) -> Array:
        raise NotImplementedError

    def landmarks(self) -> tuple[float, ...]:
        """Frequencies at which J has a kink, a peak or a change of scale. At least one."""
        raise NotImplementedError

    def tail(self) -> float:
        """The q of J ~ ω^(−q) at high frequency; infinite if J falls faster than any power."""
        return math.inf

    def decay(self) -> float:
        """The x of J ~ exp(−xω) at high frequency: 0 under a power law, and infinite if J falls faster still."""
        return math.inf if math.isinf(self.tail()) else 0.0

    def terms(self) -> tuple[SpectralDensity, ...]:
        """The parts of a sum, each of which has a frequency scale of its own."""
        return (self,)


@dataclass(frozen=True)
class PowerLaw(SpectralDensity):
    """J = 2α ω^s ω_c^(1−s) f(ω/ω_c)."""

    title = "a power-law spectral density"

    alpha: float = key(ALPHA)
    cutoff: float = key(CUTOFF)
    exponent: float = key(KeyRule("s in J = 2 alpha ω^s ω_c^(1−s) f(ω/ω_c)", "plain", "exponent"), 1.0)
    cutoff_shape: str = key(KeyRule("The function f of ω/ω_c", choices=CUTOFF_SHAPES), "exponential")

    def problem(self) -> tuple[str, str] | None:
        diverges = self.tail() < SLOWEST_TAIL - 1e-12
        return ("exponent", "makes the mean heat diverge under a Drude cutoff. Give at most 1.8.") if diverges else None

    def __call__(self, frequency: Array) -> Array:
        x = frequency / self.cutoff
        return 2 * self.alpha * self.cutoff * x**self.exponent * CUTOFF_SHAPES[self.cutoff_shape](x)

    def landmarks(self) -> tuple[float, ...]:
        return (self.cutoff,)

    def tail(self) -> float:
        return 2 - self.exponent if self.cutoff_shape == "drude" and self.alpha else math.inf

    def decay(self) -> float:
        return 1 / self.cutoff if self.cutoff_shape == "exponential" else super().decay()

    @property
    def is_ohmic(self) -> bool:
        """Whether this is the paper's J = 2αω exp(−ω/ω_c)."""
        return self.exponent == 1 and self.cutoff_shape == "exponential"


@dataclass(frozen=True)
class Brownian(SpectralDensity):
    """An underdamped peak, J = 2α ω ω₀⁴ / [(ω₀² − ω²)² + Γ²ω²], which is 2αω at low frequency."""

    title = "a Brownian peak"

    alpha: float = key(ALPHA)
    frequency: float = key(KeyRule("ω₀ of a peak"))
    width: float = key(KeyRule("Γ of a peak"))

    def problem(self) -> tuple[str, str] | None:
        problem = f"is below the limit of {NARROWEST_PEAK:g} of the frequency. Widen the peak."
        return ("width", problem) if self.width < NARROWEST_PEAK * self.frequency else None

    def __call__(self, frequency: Array) -> Array:
        x, damping = frequency / self.frequency, self.width / self.frequency
        return 2 * self.alpha * frequency / ((1 - x**2) ** 2 + (damping * x) ** 2)

    def landmarks(self) -> tuple[float, ...]:
        return (self.frequency, self.frequency + self.width)

    def tail(self) -> float:
        return 3.0 if self.alpha else math.inf


# The densities that a bath's keys can give. The keys that it has decide among them.
CLOSED_FORMS: tuple[Any, ...] = (PowerLaw, Brownian)
KEY_RULES: dict[str, KeyRule] = {item.name: item.metadata[KeyRule] for form in CLOSED_FORMS for item in fields(form)}


@dataclass(frozen=True)
class Tabulated(SpectralDensity):
    """A monotone cubic through the rows of a table, from J(0) = 0, and zero past the last row."""

    frequencies: tuple[float, ...]
    values: tuple[float, ...]

    def __call__(self, frequency: Array) -> Array:
        return np.maximum(np.nan_to_num(self._curve(frequency)), 0)

    @cached_property
    def _curve(self) -> Callable[[Array], Array]:
        from scipy.interpolate import PchipInterpolator  # slow to import, and rarely needed

        origin = () if self.frequencies[0] == 0 else (0.0,)
        return PchipInterpolator(origin + self.frequencies, origin + self.values, extrapolate=False)

    def landmarks(self) -> tuple[float, ...]:
        return tuple(w for w in self.frequencies if w > 0)


@dataclass(frozen=True)
class Custom(SpectralDensity):
    """A user's function of ω. `scale` is a frequency near which most of its weight lies."""

    function: Callable[[float], float]
    scale: float
    points: tuple[float, ...] = ()  # where it has narrow features

    def __call__(self, frequency: Array) -> Array:
        if isinstance(self.function, Recorded):
            return self.function(frequency)
        with np.errstate(over="ignore", under="ignore"):
            values = at_each(self.function, frequency)
        if not np.all(values >= 0) or not np.all(np.isfinite(values)):
            raise ValueError("the spectral density must be finite and not negative at every ω > 0")
        return values

    def landmarks(self) -> tuple[float, ...]:
        return tuple(self.survey().edges.tolist())

    def survey(self) -> Survey:
        return self.function.survey() if isinstance(self.function, Recorded) else _surveyed(self)

    def tail(self) -> float:
        near, far = self(self.scale * np.array([1e5, 1e6]))
        return round(math.log10(near / far), 3) if far > 0 else math.inf

    def decay(self) -> float:
        """The power is taken from the last octave in which J is well above rounding."""
        frequencies = self.scale * 2.0 ** np.arange(0, SURVEYED_OCTAVES, 0.25)
        values = self(frequencies)
        last = int(np.flatnonzero(values >= FAINT * values.max()).max())
        if math.isfinite(self.tail()) or last < 4 or not values[min(last + 1, len(values) - 1)]:
            return super().decay()
        return max(0.0, math.log(values[last - 4] / values[last] or 1) / (frequencies[last] / 2))


@lru_cache(maxsize=64)
def _surveyed(density: Custom) -> Survey:
    lowest = min([density.scale * 2.0**-SURVEYED_OCTAVES, *(place / 2 for place in density.points)])
    highest = max([density.scale * 2.0**SURVEYED_OCTAVES, *(place * 2 for place in density.points)])
    octaves = np.geomspace(lowest, highest, math.ceil(math.log2(highest / lowest)) + 1)
    return survey(density, octaves, np.exp(even_samples(math.log(lowest), math.log(highest))), density.points)


@dataclass(frozen=True)
class Sum(SpectralDensity):
    """Several spectral densities in one bath."""

    parts: tuple[SpectralDensity, ...]

    def __call__(self, frequency: Array) -> Array:
        return np.sum([part(frequency) for part in self.parts], axis=0)

    def landmarks(self) -> tuple[float, ...]:
        return tuple(w for part in self.parts for w in part.landmarks())

    def tail(self) -> float:
        return min(part.tail() for part in self.parts)

    def decay(self) -> float:
        return min(part.decay() for part in self.parts)

    def terms(self) -> tuple[SpectralDensity, ...]:
        return self.parts
