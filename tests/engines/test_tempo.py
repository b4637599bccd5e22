import numpy as np
import pytest
from support import OHMIC, THREE_LEVELS, complex_chi, doubtful, quietly, simulate

import hpcheat
from hpcheat import theory

TEMPO = {"engine": "tempo", "dt": 0.05, "precision": 80, "derivative_step": 0.02}
DRIVE = [{"operator": "sz", "amplitude": 0.8, "shape": "cos", "frequency": 1.5}]


@pytest.mark.long
@pytest.mark.parametrize(
    "changes",
    [
        {"system": {"tunnelling": 1, "bias": 0.3}},
        {"system": {"tunnelling": 1, "drive": DRIVE, "lindblad": [{"operator": "sm", "rate": 0.3}]}},
        {
            "system": {"hamiltonian": THREE_LEVELS},
            "bath": OHMIC | {"coupling": [[0, 0.5j, 0], [-0.5j, 0, 0], [0, 0, 0.5]]},
        },
    ],
)
@pytest.mark.filterwarnings("ignore:the entropy production")
def test_the_engines_agree(changes):
    changes = changes | {"time": {"end": 1.5, "every": 0.5}, "counting": {"u": [0, -0.333]}}
    tempo, uniform = doubtful(**changes, numerics=TEMPO), simulate(**changes)
    np.testing.assert_allclose(complex_chi(tempo), complex_chi(uniform), atol=5e-4)
    for table, names in (("cumulants", ("mean", "variance")), ("thermodynamics", ("sx", "sy", "sz", "work"))):
        for name in names:
            np.testing.assert_allclose(
                tempo.table(table)[name], uniform.table(table)[name], rtol=4e-3, atol=1e-3, err_msg=name
            )
            bars = tempo.table(table)[f"{name}_error"] + uniform.table(table)[f"{name}_error"]
            assert (abs(tempo.table(table)[name] - uniform.table(table)[name]) <= bars + 1e-12).all()
            assert bars.max() < 0.02 * max(1, abs(uniform.table(table)[name]).max())
    assert (
        abs(complex_chi(tempo) - complex_chi(uniform)) <= tempo.table("chi").error + uniform.table("chi").error + 1e-12
    ).all()


@pytest.mark.parametrize(
    ("numerics", "remedy"),
    [
        ({"dt": 0.25}, "shorten numerics.dt"),
        ({"memory_steps": 12}, "lengthen the memory"),
        ({"precision": 35}, "raise numerics.precision"),
        ({"derivative_step": 0.15}, ""),
    ],
)
def test_each_poor_setting_is_in_the_bars_and_is_named(numerics, remedy):
    time = {"end": 1.5, "every": 0.5}
    results, truth = doubtful(time=time, numerics=TEMPO | numerics), simulate(time=time).table("cumulants")
    table = quietly(results.table, "cumulants")
    assert not table.converged.any() and remedy in "".join(results.warnings)
    for name in ("mean", "variance"):
        assert (abs(table[name] - truth[name]) <= table[f"{name}_error"] + truth[f"{name}_error"]).all()
    assert abs(table.variance / truth.variance - 1).max() > 1e-3


def test_fine_settings_converge():
    results = simulate(time={"end": 0.4, "every": 0.2}, numerics={"engine": "tempo"})
    assert results.table("cumulants").converged.all()


def test_the_hard_cut_is_exact_within_the_memory_and_drifts_after_it():
    numerics = TEMPO | {"memory_steps": 40, "error_bars": False}
    table = doubtful(system={"bias": 1}, time={"end": 6, "every": 2}, numerics=numerics).table("cumulants")
    drift = (table["mean"] - theory.independent_boson_cumulant(hpcheat.bath(**OHMIC), 1, table.t)).values
    assert abs(drift[1]) < 1e-4 and drift[3] > 2 * drift[2] > 0.005


def test_the_defaults_are_the_papers():
    used = doubtful(time={"end": 0.05, "every": 0.05}, numerics={"engine": "tempo"})
    numerics = used.table("numerics").isel(slot=0)
    assert (numerics["dt"], numerics.memory_time, numerics.precision) == (0.01, 5, 100)
    assert used.samples().stencil_u[0, :3].values.tolist() == [0, 0.01, 0.02]


def test_truncation_keeps_the_trace_and_spares_the_variance():
    time = {"end": 3, "every": 1}
    results = doubtful(time=time, numerics={"engine": "tempo", "dt": 0.05, "precision": 70, "error_bars": False})
    np.testing.assert_allclose(results.samples().stencil_chi[0, 0], 1, atol=1e-11)
    np.testing.assert_allclose(
        results.table("cumulants").variance, simulate(time=time).table("cumulants").variance, rtol=2e-3
    )
