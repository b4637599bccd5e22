"""A dissipator's section as its two rates, its energy and its temperature."""

from __future__ import annotations

import math

from hpcheat.config.points import baths
from hpcheat.config.points.view import View
from hpcheat.model.dissipator import NO_MODES, Dissipator, implied_temperature, thermal_occupation


def dissipator(view: View, is_fermionic: bool) -> Dissipator:
    thermal = [key for key in ("temperature", "beta") if key in view.values]
    for key in (*thermal, "chemical_potential"):
        if key in view.values and "energy" not in view.values:
            raise view.error("energy", f"is missing: {key} needs the energy of a jump. Add it, or give the occupation.")
    if thermal and "occupation" in view.values:
        raise view.error("occupation", f"cannot go with {thermal[0]}, as each sets the other. Keep one of them.")
    energy, potential = view.get("energy", math.nan), view.get("chemical_potential", 0.0)
    heat, occupation = energy - potential, view.get("occupation", 0.0)
    if thermal:
        if not is_fermionic and heat <= 0:
            raise view.error("energy", "must lie above the chemical potential, for bosons at a temperature. Raise it.")
        occupation = thermal_occupation(heat, baths.temperature(view), is_fermionic)
    if is_fermionic and occupation > 1:
        raise view.error("occupation", f"is {occupation:g}, but its coupling is odd in the fermions. Give 0 to 1.")
    vacancy = 1 - occupation if is_fermionic else 1 + occupation
    if thermal and is_fermionic:  # without the rounding of 1 − n
        vacancy = thermal_occupation(-heat, baths.temperature(view), is_fermionic)
    return Dissipator(
        NO_MODES,
        baths.temperature(view) if thermal else implied_temperature(heat, vacancy, occupation),
        chemical_potential=potential,
        emission=view.get("rate") * vacancy,
        absorption=view.get("rate") * occupation,
        energy=energy,
        is_a_terminal="chemical_potential" in view.values,
    )
