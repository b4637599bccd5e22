"""No result depends on how its input is written. The trial makes many more of these draws."""

from zlib import crc32

import numpy as np
import pytest
from support import doubtful, quietly, simulate
from trial import rewritten
from trial.case import Dice
from trial.outcome import Outcome


@pytest.mark.trial
@pytest.mark.parametrize(
    ("kind", "change"),
    [
        *[(kind, "energy_unit") for kind in ("heat", "work", "machine", "tempo")],
        ("spectra", "basis"),
        ("leads", "energy_unit"),
        ("leads", "basis"),
        ("rotating", "names_and_order"),
        ("work", "constant"),
        ("heat", "coupling_against_alpha"),
        ("spectra", "names_and_order"),
        ("tempo", "drive_in_two_terms"),
        ("machine", "shift_in_time"),
        ("work", "functions"),
        ("heat", "second_call"),
    ],
)
def test_a_result_stays_within_its_bars(kind, change):
    *inputs, effect = rewritten.drawn(Dice([crc32(f"{kind} {change}".encode()), 1]), kind, change)
    first, second = (doubtful(own, numerics=own.get("numerics", {}) | {"accuracy": 0.03}) for own in inputs)
    quietly((outcome := Outcome(0, settings=inputs[0])).take_verdict, first)
    quietly(rewritten.compare, first, second, effect, outcome, 0.03)
    assert (outcome.converged or kind == "tempo") and outcome.is_sharp and not outcome.misses + outcome.wrongs


@pytest.mark.parametrize("energy", [1e-20, 1e-4, 5000, 1e8, 1e15])
def test_four_cumulants_of_a_driven_qubit_in_any_unit(energy):
    results = simulate(
        system={
            "tunnelling": energy,
            "drive": {"operator": "sz", "amplitude": energy, "shape": "ramp", "stop": 1 / energy},
        },
        bath={"alpha": 0.02, "cutoff": energy, "temperature": energy, "cutoff_shape": "gaussian"},
        time={"end": 2 / energy, "every": 2 / energy},
        counting={"cumulants": 4},
    )
    last = results.table("cumulants").isel(t=-1)
    found = [last["mean"] / energy, last.variance / energy**2, last.k4 / energy**4]
    np.testing.assert_allclose(found, [0.0132881, 0.02379, 0.032227], rtol=1e-4)


def test_a_shape_of_any_height_drives_the_system():
    drive = {"operator": "sx", "amplitude": np.pi * 1e20, "shape": "table", "table": [[0, 0], [1, 1e-20], [2, 0]]}
    results = simulate(system={"bias": 0, "drive": drive}, bath={"alpha": 0, "cutoff": 1, "temperature": 0})
    assert results.table("thermodynamics").sz.sel(t=4) == pytest.approx(-0.5, abs=1e-5)
