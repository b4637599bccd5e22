"""The compiled product, SciPy's in its place, and the dense one all give the generator's matrix times the state."""

import importlib
import os

import numpy as np
import pytest
from support import SPIN_BOSON, THREE_LEVELS, write

from hpcheat.config import reading
from hpcheat.engines import cores
from hpcheat.engines.algebra.terms import Instant
from hpcheat.engines.backends import compiled, groups, passes, uncoupled
from hpcheat.engines.method import Purpose
from hpcheat.engines.refinement import Refinement
from hpcheat.engines.uniform.setup import setup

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


def backend_at(field=0.0):
    return setup(reading.read(MODEL).study.point(0), Refinement(0, 500), Purpose(6, field), bool).backend


@pytest.fixture(params=["compiled", "scipy", "dense"])
def product(request, monkeypatch):
    if request.param == "compiled" and compiled.kernel is None:
        assert not os.environ.get("HPCHEAT_TEST_KERNEL"), compiled.absence
        pytest.skip("hpcheat was installed without a C compiler")
    if request.param == "scipy":
        monkeypatch.setattr(passes, "kernel", None)
        monkeypatch.setattr(uncoupled, "kernel", None)
    if request.param == "dense":
        monkeypatch.setattr(groups, "MOST_ENTRIES", 0)


@pytest.mark.parametrize("field", [0.0, 0.7])
def test_each_member_has_its_own_coefficients_on_each_branch(product, field):
    backend, rng = backend_at(field), np.random.default_rng(0)
    ket, bra = rng.random((2, 37, len(backend.equation.controls)))
    x, instant = (
        rng.standard_normal((backend.bath_states, 37, 18)).view(complex),
        Instant.of(ket, bra, clock=rng.random(37)),
    )
    (leaf,) = backend.equation.on_two_clocks.leaves
    found = backend.leaf_action(leaf, instant)(x)
    for k in (0, 17, 36):
        np.testing.assert_allclose(
            found[:, k].ravel(), backend.leaf_matrix(leaf, instant[k]) @ x[:, k].ravel(), atol=1e-11
        )


def test_the_real_form_is_the_same_map(product):
    backend = backend_at()
    values, x = backend.equation.values(0.7), np.random.default_rng(0).standard_normal((backend.bath_states, 3, 9))
    found, expected = (
        backend.generator(values)(x),
        backend.action(backend.equation.on_two_clocks, Instant.of(values))(x + 0j),
    )
    assert np.isrealobj(found)
    np.testing.assert_allclose(found, expected, atol=1e-11)


def test_threads_change_no_bit(monkeypatch):
    backend = backend_at()
    action = backend.generator(backend.equation.values(0.7))
    x = np.random.default_rng(0).standard_normal((backend.bath_states, 5, 9)) + 0j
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
