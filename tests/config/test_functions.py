"""A user's function is sampled anew in each call, and those samples are what is computed with and stored."""

import numpy as np
import pytest
from support import OHMIC, simulate

import hpcheat
from hpcheat import theory


class Changing:
    alpha, centre = 0.1, 1.3

    def density(self, w):
        return 2 * self.alpha * w * np.exp(-w / 2)

    def pulse(self, t):
        return np.sqrt(np.pi / 2) / 0.002 * np.exp(-(((t - self.centre) / 0.002) ** 2) / 2)


@pytest.mark.long
def test_a_changed_attribute_gives_a_new_bath_and_leaves_old_results_alone(tmp_path):
    owner = Changing()
    sections = {"system": {"bias": 1}, "bath": {"function": owner.density, "cutoff": 2, "temperature": 1}}
    first, bath = simulate(**sections), hpcheat.bath(**sections["bath"])
    owner.alpha = 0.3
    assert simulate(**sections).table("cumulants")["mean"].sel(t=4) == pytest.approx(0.590769, rel=1e-4)
    assert theory.independent_boson_cumulant(bath, 1, 4.0) == pytest.approx(0.196923, rel=1e-5)
    first.save(tmp_path / "a.h5")
    with pytest.raises(hpcheat.InputError, match=r"bath.function \(its numbers have changed"):
        hpcheat.run(sections | {"time": {"end": 4, "every": 1}}, tmp_path / "a.h5")


def test_a_pulse_that_has_moved_is_found_again():
    owner = Changing()
    for owner.centre in (1.3, 2.77):
        results = simulate(
            system={"bias": 0, "drive": {"operator": "sx", "shape": owner.pulse}}, bath=OHMIC | {"alpha": 0}
        )
        assert results.table("thermodynamics").sz.sel(t=4) == pytest.approx(-0.5, abs=1e-4)


class Coefficient:
    """As QuTiP's, it cannot be hashed and gives complex numbers."""

    __hash__ = None

    def __call__(self, t):
        return complex(0.5 * t)


@pytest.mark.parametrize("shape", [Coefficient(), np.poly1d([0.5, 0])])
def test_any_callable_with_real_values_is_a_shape(shape):
    results = simulate(system={"bias": 0, "drive": {"operator": "sx", "shape": shape}}, bath=OHMIC | {"alpha": 0})
    assert results.table("thermodynamics").sz.sel(t=2) == pytest.approx(np.cos(1) / 2, abs=1e-5)


@pytest.mark.parametrize(
    ("function", "cause"),
    [
        (lambda t, args: 1.0, "function of one number"),
        (lambda t: np.exp(-1j * t), "complex value"),
        (lambda t: None, "gives a NoneType"),
    ],
)
def test_any_other_is_refused_with_its_cause(function, cause):
    with pytest.raises(hpcheat.InputError, match=f"shape cannot be .*{cause}"):
        simulate(system={"bias": 0, "drive": {"operator": "sx", "shape": function}})
    with pytest.raises(hpcheat.InputError, match=f"function cannot be .*{cause}"):
        simulate(bath={"function": function, "cutoff": 1, "temperature": 1})


@pytest.mark.parametrize(
    ("function", "table"),
    [
        (lambda t: min(t, 1.0), [[0, 0], [1, 1]]),
        (lambda t: float(t > 1), [[0, 0], [1, 0], [1, 1]]),
    ],
    ids=["ramp", "jump"],
)
def test_a_switch_may_be_a_function(function, table):
    own, named = (
        simulate(system={"bias": 1}, bath=OHMIC | {"switch": switch}).table("cumulants")
        for switch in ({"shape": function}, {"shape": "table", "table": table})
    )
    assert named["mean"].sel(t=4) > 0.01
    for column in ("mean", "variance"):
        assert own[column].values == pytest.approx(named[column].values, rel=1e-4, abs=1e-7)


def test_the_master_equation_takes_a_function_as_its_drive():
    def mean(shape):
        system = {"tunnelling": 1, "drive": {"operator": "sz", "amplitude": 0.3} | shape}
        with pytest.warns(hpcheat.ResultWarning) as caught:
            results = hpcheat.simulate(system=system, bath=OHMIC, time={"end": 4}, numerics={"engine": "redfield"})
        assert any("takes the drives and switches to be slow" in str(warning.message) for warning in caught)
        return results.table("cumulants")["mean"].values

    named = mean({"shape": "sin", "frequency": 0.2})
    assert abs(named).max() > 1e-3
    assert mean({"shape": lambda t: np.sin(0.2 * t)}) == pytest.approx(named, rel=1e-5, abs=1e-9)
