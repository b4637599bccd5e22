"""A pulse counts however short it is, and a drive's lines however high their harmonic."""

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.linalg import expm
from support import OHMIC, doubtful, simulate

import hpcheat
from hpcheat.model.operators import liouvillian, spin

NO_BATH = OHMIC | {"alpha": 0}
EMITTER = {"bias": 0, "lindblad": {"operator": "sm", "rate": 0.001}, "correlations": {"e": ["sp", "sm"]}}
TONES = [{"operator": "sx", "amplitude": 0.2, "shape": "cos", "frequency": w} for w in (1, 0.95)]
TWO_TONES = EMITTER | {"bias": 1, "drive": TONES, "lindblad": {"operator": "sm", "rate": 0.5}}


def pulse(area, centre, width, **keys):
    amplitude = area / np.sqrt(2 * np.pi) / width
    return {"operator": "sx", "amplitude": amplitude, "shape": "gaussian", "centre": centre, "width": width} | keys


@pytest.mark.parametrize(("area", "population"), [(2 * np.pi, 3.9542e-4), (np.pi, 0.080058)])
def test_the_average_over_a_long_period_sees_a_short_pulse(area, population):
    """The values are from the optical Bloch equations in the limit cycle."""
    system = EMITTER | {"drive": pulse(area, 10, 2, period=12500)}
    first = simulate(system=system, bath=NO_BATH, time={"end": 100, "every": 100}).table("correlation").sel(t=0)
    assert abs(first.re - population) <= first.error + 2e-5 * population


def test_a_train_of_kicks_has_the_correlation_of_its_propagators():
    kicks = {"operator": "sx", "amplitude": 400, "shape": "gaussian", "centre": 1, "width": 0.001, "period": 3}
    system = EMITTER | {"bias": 1, "drive": kicks, "lindblad": {"operator": "sm", "rate": 0.2}}
    table = simulate(system=system, bath=NO_BATH, time={"end": 3, "every": 0.75}).table("correlation").squeeze()
    found = (table.re + 1j * table.im).sel(t=[0, 0.75, 3])
    np.testing.assert_allclose(found[:2], [0.06483, 0.02764 + 0.02338j], atol=1e-5)
    assert found[2].real == pytest.approx(0.04986, abs=1e-5)


def test_tempo_sees_a_pulse_within_one_step():
    system = {"bias": 1, "drive": pulse(np.pi, 0.51, 1e-4)}
    sections = {"system": system, "bath": OHMIC | {"alpha": 0.01, "cutoff": 1}, "time": {"end": 1, "every": 0.5}}
    tempo, uniform = (
        doubtful(**sections, numerics=numerics).table("thermodynamics").sel(t=1)
        for numerics in ({"engine": "tempo", "dt": 0.05, "precision": 70, "derivative_step": 0.05}, {})
    )
    assert tempo.sz == pytest.approx(-0.5, abs=1e-4) and tempo.work == pytest.approx(float(uniform.work), rel=2e-3)


def test_the_work_of_a_very_short_pulse_is_that_of_a_kick():
    system = {"bias": 1, "initial_state": "down", "drive": pulse(np.pi / 2, 1, 1e-4)}
    last = simulate(system=system, bath=NO_BATH, counting={"of": "work"}).table("cumulants").sel(t=4)
    np.testing.assert_allclose([last["mean"], last.variance], [0.5, 0.25], rtol=1e-3)


def test_a_pulse_that_floating_point_cannot_place_is_refused():
    with pytest.raises(hpcheat.InputError, match="has a pulse at t = 1 shorter than 1e-10 of the run"):
        simulate(system={"bias": 1, "drive": pulse(np.pi, 1, 1e-13)})


@pytest.mark.long
def test_lines_at_high_harmonics_are_reported():
    """The values are from the master equation in its limit cycle."""
    lines = simulate(system=TWO_TONES, bath=NO_BATH, time=None, counting={"frequencies": -1}).table("spectrum_lines")
    np.testing.assert_allclose(lines.re.sel(harmonic=[-20, -19]).squeeze(), [0.026052, 0.024958], rtol=1e-4)
    assert lines.re.sum() == pytest.approx(0.052088, rel=1e-4) and lines.sizes["harmonic"] < 60


@pytest.mark.long
def test_lines_that_have_no_place_in_the_file_leave_it_unconverged(monkeypatch):
    monkeypatch.setattr("hpcheat.model.harmonics.MOST", 16)
    (warning,) = doubtful(system=TWO_TONES, bath=NO_BATH, time=None, counting={"frequencies": -1}).warnings
    assert "lines beyond the highest harmonic" in warning


@pytest.mark.long
def test_the_current_in_high_harmonics_is_reported():
    """A qubit that only dephases leaves the modes to be driven by the switch alone, at its two frequencies."""
    system = {"bias": 1, "lindblad": {"operator": "sm", "rate": 0.5}, "drive": TONES[1] | {"operator": "sz"}}
    bath = {"alpha": 0.01, "cutoff": 1, "temperature": 0, "switch": {"shape": "cos", "frequency": 1}}
    counting = {"steady": True, "frequencies": 0.5}
    results = doubtful(system=system, bath=bath, time=None, counting=counting, numerics={"accuracy": 0.03})
    line = results.table("current_lines").current.sel(harmonic=20)
    assert line == pytest.approx(2 * np.pi * 0.02 * np.exp(-1) / 16, rel=1e-3)


def test_a_correlation_across_a_pulse_is_that_of_the_master_equation():
    """Kicks and readings fall on either side of the pulse, and of the period's end."""
    system = EMITTER | {"bias": 1, "drive": pulse(2, 1, 1e-6, period=3), "lindblad": {"operator": "sm", "rate": 0.5}}
    system["correlations"] = {"zz": ["sz", "sz"]}
    table = simulate(system=system, bath=NO_BATH, time={"end": 2.5, "every": 2.5}).table("correlation").squeeze()
    sz, free = spin("sz", 2), liouvillian(spin("sz", 2), (0.5**0.5 * spin("sm", 2),))
    kick = expm(2 * liouvillian(spin("sx", 2)))
    after = np.linalg.matrix_power(kick @ expm(3 * free), 60) @ [1, 0, 0, 0]

    def correlation(t):  # since the last pulse
        x = (sz @ (expm(t * free) @ after).reshape(2, 2)).ravel()
        return sz.ravel() @ (expm(2.5 * free) if t < 0.5 else expm((t - 0.5) * free) @ kick @ expm((3 - t) * free)) @ x

    exact = quad(correlation, 0, 3, points=[0.5], complex_func=True)[0] / 3
    assert abs(table.re[1] + 1j * table.im[1] - exact) < 1e-5
