"""The columns that an objective, a condition or a derived column may name, each with its table."""

from __future__ import annotations

from collections.abc import Mapping

from hpcheat.config.settings.values import Setting
from hpcheat.model.operators import SPIN_NAMES
from hpcheat.statistics import response

OBSERVABLES = "system.observables."
OF_THE_COUNTED_BATH = ("cumulants", "steady")  # the tables whose rows depend on `counting.bath`
ORDERS = {"mean": 1, "current": 1, "variance": 2, "noise": 2} | {f"k{n}": n for n in range(3, 9)}  # of the cumulants
THERMODYNAMICS = (*SPIN_NAMES, "energy_change", "work", "entropy_change", "entropy_production")


def tables_of(settings: Mapping[str, Setting], baths: list[str], in_time: bool) -> dict[str, str]:
    """Return the table of each column: of those over time, or of the steady ones."""
    observables = [path.removeprefix(OBSERVABLES) for path in settings if path.startswith(OBSERVABLES)]
    higher = [f"k{n}" for n in range(3, min(settings["counting.cumulants"].values) + 1)]
    has_operations = any(path.startswith("system.operations.") for path in settings)
    if in_time:
        found = {
            "cumulants": ["mean", "variance", *higher, "fdr"],
            "thermodynamics": [*THERMODYNAMICS, *(("operation_energy", "information") if has_operations else ())],
            "observables": observables,
        }
    else:
        leads = [name for name in baths if any(path.startswith(f"leads.{name}.") for path in settings)]
        dissipators = [name for name in baths if f"dissipators.{name}.rate" in settings]
        is_electrical = bool(leads) or any(f"dissipators.{name}.chemical_potential" in settings for name in dissipators)
        of_operations = ["operation_power", "information"] if has_operations else []
        found = {
            "steady": ["current", "noise", *higher, "slowest_rate"],
            "machine": _of_a_machine(baths, leads + dissipators, is_electrical) + of_operations,
            "response": list(response.OF_LEADS if leads else response.OF_BATHS),
            "steady_observables": observables,
        }
    return {column: table for table, columns in found.items() for column in columns}


def _of_a_machine(baths: list[str], carriers: list[str], is_electrical: bool) -> list[str]:
    powers = ["power", "electrical_power"] if is_electrical else ["power"]
    return [
        *(f"{column}_{name}" for name in baths for column in ("current", "noise")),
        *(f"{column}_{name}" for name in carriers for column in ("particles", "particles_noise")),
        *(f"{power}{ending}" for power in powers for ending in ("", "_noise")),
        *(f"uncertainty_ratio_{name}" for name in (*baths, *powers)),
        *("entropy_production", "efficiency", "carnot"),
    ]
