"""The compiled product, SciPy's in its place, and the dense one all give the generator's matrix times the state."""

import importlib
import os

import numpy as np
import pytest
from support import SPIN_BOSON, THREE_LEVELS, write

from hpcheat.config import reading
from hpcheat.engines import cores
from hpcheat.engines.uniform.joint import compiled, generator, hermitian, sparse_product
from hpcheat.engines.uniform.joint.purpose import Purpose
from hpcheat.engines.uniform.joint.setup import setup
from hpcheat.engines.uniform.joint.terms import Coefficients
from hpcheat.engines.uniform.refinement import Refinement

WAVE = {"shape": "sin", "frequency": 1}
MODEL = {
    "system": {
        "hamiltonian": THREE_LEVELS,
        "drive": WAVE | {"operator": "sy"},
        "lindblad": {"operator": [[0, 0.3, 0], [0, 0, 0.2j], [0.1, 0, 0]]},
    },
    "baths": {
        "a": {"alpha": 0.01, "cutoff": 2, "temperature": 0.5, "coupling": "sy"},
        "b": {"alpha": 0.01, "cutoff": 2, "temperature": 2, "coupling": "sx", "switch": WAVE},
    },
    "time": {"end": 3},
    "counting": {"bath": "a"},
}


def dynamics_at(field=0.0):
    return setup(reading.read(MODEL).study.point(0), Refinement(0, 500), Purpose(6, field), bool).dynamics


@pytest.fixture(params=["compiled", "scipy", "dense"])
def product(request, monkeypatch):
    if request.param == "compiled" and sparse_product.kernel is None:
        assert not os.environ.get("HPCHEAT_TEST_KERNEL"), compiled.absence
        pytest.skip("hpcheat was installed without a C compiler")
    if request.param == "scipy":
        monkeypatch.setattr(sparse_product, "kernel", None)
    if request.param == "dense":
        monkeypatch.setattr(generator, "MOST_ENTRIES", 0)


@pytest.mark.parametrize("field", [0.0, 0.7])
def test_each_member_has_its_own_coefficients_on_each_branch(product, field):
    dynamics, rng = dynamics_at(field), np.random.default_rng(0)
    ket, bra = rng.random((2, 37, len(dynamics.controls)))
    x, clock = rng.standard_normal((dynamics.space.size, 2, 37, 3, 6)).view(complex), rng.random(37)
    found = dynamics.generator.at(Coefficients(ket, bra, clock))(x)
    for k in (0, 17, 36):
        matrix = dynamics.generator.matrix(Coefficients(ket[k], bra[k], clock[k]), np.eye(9), is_real=False)
        np.testing.assert_allclose(found[:, 1, k].ravel(), matrix @ x[:, 1, k].ravel(), atol=1e-11)


def test_the_real_form_is_the_same_map(product):
    dynamics = dynamics_at()
    coefficients = Coefficients.on_both(dynamics.values(0.7))
    y = np.random.default_rng(0).standard_normal((dynamics.space.size, 3, 3, 3))
    expected = dynamics.matrix(dynamics.values(0.7)) @ dynamics.as_columns(hermitian.from_real(y))
    found = hermitian.from_real(dynamics.generator.on_real_forms(coefficients)(y))
    np.testing.assert_allclose(dynamics.as_columns(found), expected, atol=1e-11)


def test_threads_change_no_bit(monkeypatch):
    dynamics = dynamics_at()
    action = dynamics.generator.at(Coefficients.on_both(dynamics.values(0.7)))
    x = np.random.default_rng(0).standard_normal((dynamics.space.size, 5, 3, 3)) + 0j
    alone = action(x)
    monkeypatch.setattr(cores, "available", 3)
    monkeypatch.setattr(cores, "LEAST_WORK", 1)
    assert np.array_equal(action(x), alone)


@pytest.mark.parametrize(
    ("error", "cause"), [(ModuleNotFoundError, "was not built"), (ImportError, "cannot be loaded")]
)
def test_a_kernel_that_cannot_be_had_is_named_by_the_version_and_by_the_log(
    cli, capsys, tmp_path, monkeypatch, error, cause
):
    def failing(name):
        raise error("undefined symbol")

    with monkeypatch.context() as patch:
        patch.setattr(importlib, "import_module", failing)
        kernel, absence = compiled.load()
    monkeypatch.setattr(compiled, "absence", absence)
    assert kernel is None and cause in absence
    with pytest.raises(SystemExit):
        cli("--version")
    assert absence in " ".join(capsys.readouterr().out.split())
    log = cli("run", write(tmp_path / "a.yaml", SPIN_BOSON | {"numerics": {"accuracy": 0.1}}))[2]
    assert absence in log.splitlines()[0]
