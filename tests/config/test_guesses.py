"""Inputs that once gave a wrong number without a word."""

import math

import numpy as np
import pytest
from support import OHMIC, SPIN_BOSON, doubtful, simulate, write

import hpcheat
from hpcheat import theory
from hpcheat.config import reading

FOUR_LEVELS = {"hamiltonian": np.diag([0.0, 1, 2, 3]).tolist()}
W = np.linspace(0, 12, 61)


def warnings_of(**sections):
    return "\n".join(reading.read(SPIN_BOSON | sections).check_points())


def driven(shape, **keys):
    return {"bias": 0, "drive": [{"operator": "sx", "amplitude": math.pi / 0.05, "shape": shape} | keys]}


def peaked(width):
    return lambda w: (
        0.2 * w * math.exp(-w) + 2.5 * math.exp(-(((w - 50) / width) ** 2) / 2) / width / math.sqrt(math.tau)
    )


def test_the_default_coupling_of_many_levels_is_a_warning():
    assert "bath.coupling is not given, so it is the Sz of one spin 3/2" in warnings_of(system=FOUR_LEVELS)
    assert not warnings_of(system=FOUR_LEVELS, bath=OHMIC | {"coupling": "sz"}) and not warnings_of()


def test_check_shows_the_operators_and_the_defaults(cli, tmp_path):
    shown = cli("check", write(tmp_path / "a.yaml", SPIN_BOSON | {"system": FOUR_LEVELS}))[1]
    assert "bath.coupling: sz, by default\n     1.5     0     0     0\n" in shown
    assert "system.initial_state: up" in shown and "bath.cutoff_shape: exponential" in shown
    assert "numerics.accuracy: 0.001" in shown and "bath.alpha" not in shown


@pytest.mark.parametrize(("rows", "warning"), [(slice(11), "still 74% of its peak"), (slice(5, None), "starts at")])
def test_a_table_that_is_cut_off_is_a_warning(rows, warning):
    table = np.c_[W, 0.2 * W * np.exp(-W)]
    assert warning in warnings_of(bath={"table": table[rows], "temperature": 0})
    assert not warnings_of(bath={"table": table, "temperature": 0})


@pytest.mark.parametrize("scale", [1e-10, 1e6])
def test_only_alpha_times_the_square_of_the_coupling_counts(scale):
    bath = OHMIC | {"alpha": 0.1 / scale**2, "coupling": scale * np.diag([0.5, -0.5])}
    results = simulate(system={"bias": 0.5, "tunnelling": 1}, bath=bath, time={"end": 5, "every": 0.5})
    assert results.table("cumulants")["mean"].sel(t=5) == pytest.approx(0.92890, rel=1e-4)


def test_an_undriven_run_has_no_limit_of_steps():
    assert not warnings_of(time={"end": 1e9})


@pytest.mark.parametrize(("width", "points"), [(0.05, []), (1e-6, [50])])
def test_a_narrow_peak_in_a_function_is_found(width, points):
    bath = {"function": peaked(width), "cutoff": 1, "temperature": 0, "points": points}
    exact = 0.1 + 1.25 * (1 - math.cos(50) * math.exp(-(width**2) / 2))
    assert theory.independent_boson_cumulant(hpcheat.bath(**bath), 2, 1.0) == pytest.approx(exact, rel=1e-6)


def test_a_function_that_may_hide_something_is_a_warning():
    assert "same value at all" in warnings_of(system=driven(lambda t: float(abs(t - 1) < 1e-9)))
    assert not warnings_of(system=driven(lambda t: float(abs(t - 1) < 1e-9), points=1))
    assert "hardly wider" in warnings_of(system=driven(lambda t: math.sin(t) + (abs(t - 1) < 1.2e-5)))
    assert "hardly wider" in warnings_of(bath={"function": peaked(2e-3), "cutoff": 1, "temperature": 0})


@pytest.mark.parametrize("shape", [np.tanh, math.cos, lambda t: math.exp(-(t**2)), lambda t: float(t > 1)])
def test_ordinary_functions_get_no_warning(shape):
    assert not warnings_of(system=driven(shape), bath={"function": peaked(3), "cutoff": 1, "temperature": 0})


@pytest.mark.parametrize(
    ("time", "wanted"),
    [
        ({"end": 2 * np.pi}, [2 * np.pi, np.pi, np.pi / 2]),
        ({"end": 3 * np.pi, "every": np.pi / 2}, [3 * np.pi, np.pi, 1.5 * np.pi]),
        ({"end": [1, 10], "every": 1 / 3}, [1 / 3, 2 / 3, 1, 5 / 3]),
        ({"end": 0.7, "every": 0.1}, [0.3, 0.6, 0.7]),
        ({"end": 3 * 0.1, "every": 0.1}, [0.2, 0.3]),
    ],
)
def test_times_are_found_as_they_were_asked_for(time, wanted):
    table = doubtful(bath=OHMIC | {"alpha": 0}, time=time).table("thermodynamics").sel(t=wanted)
    assert np.nanmax(abs(table.sz - np.cos(table.t) / 2)) < 1e-9 and np.isfinite(table.sz.values.flat[0])
