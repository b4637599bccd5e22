"""Conserved parities, and the work that the points of a sweep share. Neither may change a result."""

import numpy as np
import pytest
from support import assert_within_bars, simulate

from hpcheat.config import reading
from hpcheat.engines.backends import passes, sparse_product, uncoupled
from hpcheat.engines.backends.base import Projector
from hpcheat.engines.backends.parities import find_parities
from hpcheat.engines.cache import forget_functionals
from hpcheat.engines.method import Purpose
from hpcheat.engines.refinement import Refinement
from hpcheat.engines.uniform import frames, setup

LEAD = {"gamma": 0.1, "temperature": 0.5, "couplings": ["destroy(up)", "destroy(down)"]}
DOT = {
    "system": {
        "parts": {"up": "fermion", "down": "fermion"},
        "hamiltonian": "gate*(number(up) + number(down)) + 2*number(up)*number(down)",
    },
    "parameters": {"gate": -0.5, "V": 1},
    "leads": {"left": LEAD | {"chemical_potential": "V"}, "right": LEAD},
    "counting": {"steady": True, "of": "particles", "bath": "right"},
    "numerics": {"accuracy": 0.03},
}
BATH = {"alpha": 0.02, "cutoff": 2, "temperature": 1}
SPINS = {
    "system": {
        "parts": {"a": "spin", "b": "spin"},
        "hamiltonian": "sz(a) + 1.3*sz(b) + 0.4*sx(a)*sx(b)",
        "initial_state": {"a": "up", "b": "down"},
    },
    "baths": {"a": BATH | {"coupling": "sx(a)"}, "b": BATH | {"coupling": "sx(b)", "temperature": 0.3}},
    "time": {"end": 3, "every": 1.5},
    "counting": {"bath": "a", "u": [0, 0.6]},
    "numerics": {"accuracy": 0.03},
}
RING = {
    "system": {"parts": {"x": {"levels": 7}}, "hamiltonian": "sum(ketbra(i, i+1, x) + ketbra(i+1, i, x), i, 0, 5)"},
    "bath": BATH | {"couplings": "each(ketbra(i, i, x), i, 0, 6)"},
    "time": {"end": 1},
}


def backend_of(settings, purpose):
    return setup.setup(reading.read(settings).study.point(0), Refinement(0, 500), purpose, bool).backend


@pytest.mark.parametrize(
    ("settings", "purpose", "width"), [(DOT, Purpose(9, is_steady=True), 4), (SPINS, Purpose(6), 8)]
)
def test_the_elements_that_are_left_out_are_zero(monkeypatch, settings, purpose, width):
    assert backend_of(settings, purpose).mixed.shape[2] == width
    fewer = simulate(settings)
    monkeypatch.setattr(setup, "best_frame", lambda equation, *_: frames.plain_frame(equation))
    assert backend_of(settings, purpose).mixed.shape[2] == 16
    assert_within_bars(fewer, simulate(settings))


@pytest.mark.parametrize(
    "breaking",
    [{"initial_state": {"a": "right", "b": "down"}}, {"drive": {"operator": "sx(a)", "shape": "sin", "frequency": 1}}],
)
def test_whatever_flips_a_parity_keeps_all_elements(breaking):
    assert backend_of(SPINS | {"system": SPINS["system"] | breaking}, Purpose(6)).mixed.shape[2] == 16


def test_a_term_that_leaves_its_sector_is_an_error_and_not_dropped(monkeypatch):
    monkeypatch.setattr(frames, "_known_parities", lambda _, levels, links: frames.Parities((0, 0, 1, 1), (1,) * links))
    backend = backend_of(SPINS, Purpose(6))
    with pytest.raises(RuntimeError, match="does not conserve the parities"):
        backend.generator(backend.equation.values(0.0))(backend.mixed)


def test_a_closed_path_of_an_odd_number_of_steps_leaves_no_parity():
    ladder = np.eye(3, k=1, dtype=bool)
    assert find_parities(np.eye(3, dtype=bool), [ladder], []).elements == 5
    assert find_parities(np.eye(3, dtype=bool), [ladder | np.eye(3, k=-2, dtype=bool)], []).elements == 9


def test_a_point_does_not_depend_on_the_rest_of_its_sweep():
    swept = (
        simulate(DOT, parameters={"gate": [-0.45, -0.5], "V": [0.9, 1]})
        .table("steady")
        .isel({"parameters.gate": 1, "parameters.V": 1})
    )
    forget_functionals()
    alone = simulate(DOT).table("steady")
    assert all(swept[name] == alone[name] for name in ("current", "noise", "noise_error"))


@pytest.mark.parametrize("is_compiled", [True, False])
def test_links_one_by_one_give_the_product_of_the_matrix(monkeypatch, is_compiled):
    monkeypatch.setattr(sparse_product, "ENTRY_COST", 0)
    if not is_compiled:
        monkeypatch.setattr(passes, "kernel", None)
    backend, rng = backend_of(RING, Purpose(2)), np.random.default_rng(0)
    values = rng.random((3, len(backend.equation.controls)))
    x = rng.standard_normal((backend.bath_states, 3, 2 * 49)).view(complex)
    found = backend.generator(values)(x)
    for k in range(3):
        expected = backend.generator_matrix(values[k]) @ x[:, k].ravel()
        np.testing.assert_allclose(found[:, k].ravel(), expected, atol=1e-11)


@pytest.mark.parametrize("shift", [0.3, 0.3 + 0.8j])
def test_numpy_divides_as_the_kernel_does(monkeypatch, shift):
    backend = backend_of(DOT, Purpose(9, is_steady=True))
    inverse = backend.approximation(bool).inverse(backend.equation.values(0.0), np.array([shift]), Projector())
    b = np.random.default_rng(0).standard_normal(backend.mixed.shape)
    compiled = inverse(b)
    monkeypatch.setattr(uncoupled, "kernel", None)
    np.testing.assert_allclose(inverse(b), compiled, atol=1e-10)
