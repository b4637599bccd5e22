"""Counting the quanta of a reservoir one by one, which changes only the terms that couple it.

A field φ for the particles is a factor on the operators, L → exp(φ/2) L and L† → exp(−φ/2) L† on the ket. A field for
the heat changes how the modes are read, and so does one for the particles of leads that share their modes.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator

from hpcheat.engines.algebra.equation import Equation, Jump, Reservoir
from hpcheat.engines.algebra.functional import Reading
from hpcheat.engines.algebra.series import Order, Series
from hpcheat.engines.algebra.terms import Term
from hpcheat.model.counted import Counted

Field = Callable[[Callable[[Counted], float]], Series]  # from what something adds to each count, to Σ v × that


def tilted_terms(equation: Equation, field: Field) -> Iterator[tuple[Order, Term]]:
    """Yield the terms that these counts add to L, each with its order in the fields."""
    for reservoir in (own for own in equation.reservoirs if own.functional.size > 1):
        for series, kets in _couplings(reservoir, field):
            for order, factor in series.without_constant().coefficients.items():
                terms = [term.times(factor) for term in kets if factor]
                yield from ((order, term) for term in (*terms, *(term.mirrored() for term in terms)))
    for jump in equation.jumps:
        for order, factor in jump_weight(equation, jump, field).without_constant().coefficients.items():
            yield order, jump.term().times(factor)


def jump_weight(equation: Equation, jump: Jump, field: Field) -> Series:
    """Return exp(Σ v × what the jump adds to each count)."""
    if jump.dissipator:
        return (field(jump.dissipator.per_jump) * jump.absorbed).exp()
    phases = [_phase(reservoir, field) for reservoir in equation.reservoirs if reservoir.names == jump.reservoirs]
    return (phases[0] * jump.absorbed if phases else field(lambda count: 0.0)).exp()


def _couplings(reservoir: Reservoir, field: Field) -> Iterator[tuple[Series, list[Term]]]:
    """With L = (S₁ + iS₂)/2, the phase turns (S₁, S₂) into cosh(φ/2) (S₁, S₂) + sinh(φ/2) (iS₂, −iS₁)."""
    phase, operators = _phase(reservoir, field), reservoir.channel.operators
    forth, back = (phase * 0.5).exp(), (phase * -0.5).exp()
    for reading, links in ({Reading(0, 0): reservoir.kets} | reservoir.readings).items():
        weight = _weight(reservoir, reading, field)
        yield weight * (forth + back) * 0.5, reservoir.on_the_ket(links, operators)
        if phase.coefficients:
            yield weight * (forth - back) * 0.5, reservoir.on_the_ket(links, (1j * operators[1], -1j * operators[0]))


def _weight(reservoir: Reservoir, reading: Reading, field: Field) -> Series:
    """A reading has powers of a quantum's heat and of its charge in it, and so takes the same powers of the fields."""
    name, bath = reservoir.names[reading.reservoir], reservoir.channel.environment.baths[reading.reservoir]
    heat = field(lambda count: count.per_heat(name) * reservoir.functional.quantum)
    particles = field(lambda count: count.per_particle(name, bath.chemical_potential))
    return heat**reading.heat * particles**reading.particles


def _phase(reservoir: Reservoir, field: Field) -> Series:
    """Return the field φ on each particle. There is none if the modes have readings for the particles."""
    channel = reservoir.channel

    def charge(count: Counted) -> float:
        if not channel.exchanges or any(reading.particles for reading in reservoir.readings):
            return 0.0
        sharing = zip(channel.names, channel.environment.baths, strict=True)
        charges = {count.per_particle(name, bath.chemical_potential) for name, bath in sharing}
        if len(charges) > 1:
            raise ValueError(f"{' and '.join(channel.names)} share their modes, but their particles count differently")
        return charges.pop()

    return field(charge)
