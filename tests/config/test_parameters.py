"""A parameter has one value, whatever key uses it, and any name."""

import numpy as np
import pytest
from support import write

import hpcheat
from hpcheat.config import reading

UNITS = {"energy": "GHz", "time": "ns", "temperature": "mK"}
PARAMETERS = {"w": 5, "f": "5 GHz", "T": "100 mK", "k": 2, "tau": 3, "T0": 20, "gamma": "10 MHz"}
BASE = {
    "units": UNITS,
    "system": {
        "bias": 5,
        "lindblad": {"operator": "sm"},
        "drive": {"operator": "sx", "shape": "sin", "frequency": 1},
    },
    "bath": {"alpha": 0.001, "cutoff": 5, "temperature": 100},
    "time": {"end": 1},
}


def point(key, expression, derived):
    parameters = PARAMETERS | ({"x": expression} if derived else {})
    return reading.read(BASE | {"parameters": parameters}, [f"{key}={'1*x' if derived else expression}"]).study.point(0)


@pytest.mark.parametrize("derived", [False, True])
@pytest.mark.parametrize(
    ("key", "expression", "cause"),
    [
        ("system.lindblad.rate", "0.01/(exp(w/T) - 1)", "bare parameter w"),
        ("system.lindblad.rate", "w**2/(3 meV)", "bare parameter w"),
        ("system.drive.amplitude", "exp(-tau/(5 ns))", "bare parameter tau"),
        ("system.drive.phase", "f*tau", "bare parameter tau"),
        ("system.bias", "T0 + 5 mK", "bare parameter T0"),
        ("system.lindblad.rate", "k*gamma", "hertz"),
    ],
)
def test_a_unit_that_would_be_a_guess_is_refused(key, expression, cause, derived):
    with pytest.raises(hpcheat.InputError, match=cause):
        point(key, expression, derived)


@pytest.mark.parametrize("derived", [False, True])
def test_mixtures_with_one_meaning_are_taken(derived):
    found = point("system.lindblad.rate", "k/(exp(f/T) - 1)", derived)
    assert abs(found.model.jumps[0]).max() ** 2 * found.time_unit == pytest.approx(2 * 0.099810, rel=1e-5)
    assert point("time.end", "tau + 500 ps", derived).times[-1] == pytest.approx(3.5 * 2 * np.pi)
    assert point("bath.alpha", "w/f/10", derived).model.counted.bath.density.alpha == pytest.approx(0.1)
    temperature = point("bath.temperature", "T0 + k*T", derived).temperature
    assert temperature == pytest.approx(2.2 * found.temperature)


@pytest.mark.parametrize(
    "name", ["coupling", "operator", "rate", "shape", "cutoff", "table", "points", "stop", "switch"]
)
def test_a_users_name_may_be_that_of_a_key(cli, tmp_path, name):
    settings = {
        "parameters": {name: [0.5, 1]},
        "system": {"bias": name, "observables": {name: "sz"}, "correlations": {name: ["sz", "sz"]}},
        "baths": {name: {"alpha": 0.1, "cutoff": 1, "temperature": 1, "coupling": "sx"}},
        "time": {"end": 1},
    }
    status, printed, warnings = cli("check", write(tmp_path / "a.yaml", settings))
    assert (status, warnings) == (0, "") and f"system.observables.{name}: sz" in printed
    assert "system.observables" not in printed.partition("defaults")[2]
