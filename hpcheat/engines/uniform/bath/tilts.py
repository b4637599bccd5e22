"""What counting adds to the spectra of some reservoirs. Each way of counting is one class.

A field v multiplies the spectrum of the quanta that are taken by exp(vε), and that of those given by exp(−vε), with
ε = ω − μ. Each *tilt* is a further pair of spectra, which is fitted by the same modes as the plain pair.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from hpcheat.arrays import Array
from hpcheat.engines.algebra.functional import Reading
from hpcheat.engines.algebra.series import factorial
from hpcheat.model.bath import Bath

CURVATURE_WEIGHT = 0.03  # of the second derivative by a real field in the fit, since it is needed only roughly
LARGEST_EXPONENT = 600.0  # of a real field's weight; the spectra have long been zero where it is reached
# A reservoir is weak if it has less than the first share of the total width. Its tilts are then raised in the fit, by
# the second number at most, beyond which only rounding would be fitted.
EVEN_SHARE, LARGEST_GAIN = 0.3, 1e6
POWERS = ((1, 0), (0, 1), (2, 0), (1, 1), (0, 2))  # of the heat and of the particles, to second order
SIGNS = np.array([1, -1])  # of a quantum that is taken, and of one that is given

Baths = tuple[Bath, ...]


class Share(NamedTuple):
    """A quantum of one reservoir adds heat × ε + particles."""

    heat: float
    particles: float


@dataclass(frozen=True)
class Window:
    """The share w(ε) of each mode's heat that is counted. Its edge moves out with each refinement.

    Quanta far beyond the energies of real transitions are only borrowed. Their large heats cancel, and would leave
    their errors. So w = 1/(1 + x^power) with x = ε/edge. A sudden coupling does leave heat out there, which falls as
    1/ε². Then the power is 0, and stands for w = (1 + 3x²)/(1 + x²)², whose excess makes up for what it cuts off.
    """

    edge: float = math.inf
    power: int = 2

    def __call__(self, energy: Array) -> Array:
        x = energy / self.edge
        return 1 / (1 + x**self.power) if self.power else (1 + 3 * x**2) / (1 + x**2) ** 2


def steps(baths: Baths) -> Array:
    """Return each chemical potential, measured from the first. There the spectra may change on any scale."""
    return np.array([bath.chemical_potential for bath in baths]) - baths[0].chemical_potential


@dataclass(frozen=True, kw_only=True)
class Tilts:
    """This class itself counts nothing. The first few tilts may be built into the modes, and the rest are readings."""

    window: Window = Window()
    quantum: float = 1.0  # the energy by whose inverse v is measured
    orders: int = 0  # of a series in the field of one heat
    field: float = 0.0  # the u that is built in
    built_in: ClassVar[int] = 0
    is_only_traced: ClassVar[bool] = False  # whether nothing is needed of its readings but their traces

    def added(self, baths: Baths, spectra: list[Array], energy: Array) -> list[Array]:
        """Return each tilt, from the spectra (…, taken or given) that each reservoir has at these energies."""
        return []

    def readings(self, baths: Baths) -> list[Reading]:
        return []

    def gains(self, baths: Baths) -> Array:
        """Return the factor that each tilt has in the fit."""
        return np.ones(self.built_in + len(self.readings(baths)))


NO_TILTS = Tilts()


def _evened(baths: Baths, widths: list[float]) -> Array:
    """Return the gains that make the heat of reservoirs of these widths as exact as that of all together."""
    return np.clip(EVEN_SHARE * sum(bath.noise_amplitude() for bath in baths) / np.array(widths), 1, LARGEST_GAIN)


@dataclass(frozen=True)
class HeatOrders(Tilts):
    """The powers (ε/quantum)ⁿ/n! of one heat, for its series in v."""

    shares: tuple[float, ...]  # with which ε is counted, in each of the first few reservoirs

    def added(self, baths: Baths, spectra: list[Array], energy: Array) -> list[Array]:
        heats = [
            (share * energy * SIGNS / self.quantum, own * self.window(energy))
            for share, own in zip(self.shares, spectra, strict=False)
        ]
        return [
            np.sum([own * heat**n for heat, own in heats], axis=0) / math.factorial(n)
            for n in range(1, self.orders + 1)
        ]

    def readings(self, baths: Baths) -> list[Reading]:
        return [Reading(0, order) for order in range(1, self.orders + 1)]

    def gains(self, baths: Baths) -> Array:
        counted, *others = (bath.noise_amplitude() for bath in baths)
        return _evened(baths, [min(counted, sum(others) or math.inf)] * self.orders)


@dataclass(frozen=True)
class EachReservoir(Tilts):
    """The heat and the particles of each reservoir on their own, to second order."""

    def added(self, baths: Baths, spectra: list[Array], energy: Array) -> list[Array]:
        window, heats = self.window(energy), [(energy - step) * SIGNS / self.quantum for step in steps(baths)]
        return [
            spectra[k] * window * heats[k] ** heat * SIGNS**particles / factorial((heat, particles))
            for k, heat, particles in self.readings(baths)
        ]

    def readings(self, baths: Baths) -> list[Reading]:
        return [Reading(k, *powers) for k in range(len(baths)) for powers in POWERS]

    def gains(self, baths: Baths) -> Array:
        return _evened(baths, [baths[reading.reservoir].noise_amplitude() for reading in self.readings(baths)])


@dataclass(frozen=True)
class InEquilibrium(Tilts):
    """The noise of wide leads that share their modes, and have one temperature and one chemical potential.

    With the shares of `channels_for` the first order vanishes, and the second is the mean of the quanta that are taken
    plus those that are given. These two are equal at each energy. So they may count 2f and 2(1 − f) times, which
    confines both spectra to the thermal window, and leaves nothing that has to cancel. That is the formula of Meir and
    Wingreen for the conductance, times 2T.
    """

    counts: tuple[tuple[Reading, tuple[float, ...]], ...]  # each reading, with each lead's share in it
    gain: float
    is_only_traced = True

    def added(self, baths: Baths, spectra: list[Array], energy: Array) -> list[Array]:
        confined = np.array([2 * own * own[..., ::-1] / own.sum(axis=-1, keepdims=True) for own in spectra])
        return [
            np.tensordot(np.square(shares), confined, 1) * (energy / self.quantum) ** own.heat / factorial(own[1:])
            for own, shares in self.counts
        ]

    def readings(self, baths: Baths) -> list[Reading]:
        return [reading for reading, _ in self.counts]

    def gains(self, baths: Baths) -> Array:
        widths = np.array([bath.noise_amplitude() for bath in baths])
        return self.gain * _evened(baths, [np.square(shares) @ widths for _, shares in self.counts])


@dataclass(frozen=True)
class HeatField(Tilts):
    """The first reservoir's heat at the field u, and at −u for the mirror images of its modes."""

    built_in = 2

    def added(self, baths: Baths, spectra: list[Array], energy: Array) -> list[Array]:
        return [spectra[0] * self.window(energy) * np.expm1(1j * u * energy * SIGNS) for u in (self.field, -self.field)]


@dataclass(frozen=True)
class RealFields(Tilts):
    """A real field on each reservoir, with the first two derivatives by s."""

    fields: tuple[Share, ...]
    direction: tuple[Share, ...]  # the derivatives of the fields by s
    built_in = 1

    def amplification(self, baths: Baths) -> float:
        """Return how far any field lies beyond −1/T … 0, within which its spectra fall as they do without it."""
        betas = [1 / bath.temperature if bath.temperature else math.inf for bath in baths]
        return max(max(field.heat, -field.heat - beta) for field, beta in zip(self.fields, betas, strict=True))

    def added(self, baths: Baths, spectra: list[Array], energy: Array) -> list[Array]:
        """If a field would make a spectrum grow, the window is within the exponent, which it so keeps bounded."""
        window, tilts = self.window(energy), []
        is_amplified = self.amplification(baths) > 0
        signed, spectra = (SIGNS * window, spectra) if is_amplified else (SIGNS, [own * window for own in spectra])
        for own, step, *shares in zip(spectra, steps(baths), self.fields, self.direction, strict=True):
            exponent, slope = (signed * (share.heat * (energy - step) + share.particles) for share in shares)
            gained, slope = own * np.expm1(np.minimum(exponent, LARGEST_EXPONENT)), slope / self.quantum
            tilts.append([gained, (own + gained) * slope, (own + gained) * slope**2 / 2])
        return list(np.sum(tilts, axis=0))

    def readings(self, baths: Baths) -> list[Reading]:
        return [Reading(0, 1), Reading(0, 2)]

    def gains(self, baths: Baths) -> Array:
        return np.array([1, 1, CURVATURE_WEIGHT])
