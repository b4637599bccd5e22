"""Parts, formulas and strengths: each form is its spelled-out twin, and what cannot be meant is refused."""

import time

import numpy as np
import pytest
from scipy.integrate import quad
from support import OHMIC, SPIN_BOSON, write

import hpcheat
from hpcheat.config import reading
from hpcheat.config.study import Study

UNITS = {"energy": "meV", "time": "ps", "temperature": "K"}
BATH = OHMIC | {"coupling": "sx(q)"}
PARTS = {"q": "spin", "a": {"oscillator": 3}, "s": {"spin": 0.5, "count": 2}}


def model_of(**sections):
    """As a file would hold it."""
    given = reading.read(SPIN_BOSON | sections)
    given.check_points()
    return Study.from_json(given.study.to_json()).point(0).model


def with_parts(hamiltonian="sz(q)", parts=PARTS, bath=BATH, parameters=None, **system):
    return model_of(system={"parts": parts, "hamiltonian": hamiltonian} | system, bath=bath, parameters=parameters)


@pytest.mark.parametrize(
    ("short", "long"),
    [
        ("sx(q)*(destroy(a) + dag(destroy(a)))", "kron(sx, destroy(3) + dag(destroy(3)), id, id)"),
        ("sum((i + 1)*sz(s[i]), i, 0, n - 1)", "kron(id(6), sz, id) + 2*kron(id(6), id, sz)"),
        ("sum(sum(sy(s[k])*sy(s[j]), j, k + 1, 1), k, 0, 1)", "kron(id(6), sy, sy)"),
        ("ketbra(2, 2, a) + number(A) + id", "kron(id, ketbra(2, 2, 3) + number(3) + 1, id(4))"),
    ],
)
def test_an_operator_of_parts_is_its_kron(short, long):
    twin = model_of(system={"hamiltonian": long}, bath=OHMIC | {"coupling": "id"})
    np.testing.assert_allclose(with_parts(short, parameters={"n": 2}).hamiltonian, twin.hamiltonian, atol=1e-15)


def test_orbitals_anticommute_with_each_other_and_commute_with_a_spin():
    parts = {"d": {"fermion": True, "count": 2}, "q": "spin", "e": "fermion"}
    names = ["destroy(d[0])", "destroy(d[1])", "destroy(e)", "sp(q)"]
    *orbitals, raising = with_parts(parts=parts, lindblad=[{"operator": name} for name in names]).jumps
    for k, a in enumerate(orbitals):
        assert not (a @ raising - raising @ a).any()
        for n, b in enumerate(orbitals):
            assert not (a @ b + b @ a).any() and np.array_equal(a @ b.T + b.T @ a, (k == n) * np.eye(16))


@pytest.mark.parametrize(
    ("state", "vectors"),
    [
        ({}, ([1, 0], [1, 0, 0], [1, 0], [1, 0])),
        ({"a": 2, "s": "down"}, ([1, 0], [0, 0, 1], [0, 1], [0, 1])),
        ({"s": ["down", 0], "q": "right"}, ([0.5**0.5] * 2, [1, 0, 0], [0, 1], [1, 0])),
    ],
)
def test_a_state_by_part_is_the_product(state, vectors):
    vector = np.einsum("a,b,c,d->abcd", *vectors).ravel()
    np.testing.assert_allclose(with_parts(initial_state=state).initial_state, np.outer(vector, vector), atol=1e-15)


def test_each_makes_a_copy_of_the_bath_for_each_operator():
    listed, made = (
        with_parts(bath=OHMIC | {"couplings": couplings}).contacts
        for couplings in (["sx(q)", "sz(s[0])", "sz(s[1])"], ["sx(q)", "each(sz(s[i]), i, 0, 1)"])
    )
    assert len(made) == 3 and all(np.array_equal(a.coupling, b.coupling) for a, b in zip(listed, made, strict=True))


@pytest.mark.parametrize(
    ("formula", "function", "sections"),
    [
        ("sin(pi*t/tau)**2", lambda t: np.sin(np.pi * t / 3) ** 2, {"parameters": {"tau": 3}}),
        (
            "max(0, min(t - 1, 1)) - step(t - 3)*abs(tanh(2 - t))",
            lambda t: np.clip(t - 1, 0, 1) - (t > 3) * abs(np.tanh(2 - t)),
            {},
        ),
        ("sum(cos(k*t)/k, k, 1, 2)", lambda t: np.cos(t) + np.cos(2 * t) / 2, {}),
        ("cos(w*t) + t/ps", lambda t: np.cos(t / 0.6582119569) + t, {"units": UNITS, "parameters": {"w": "1 meV"}}),
    ],
)
def test_a_formula_is_its_function_of_the_time(formula, function, sections):
    (drive,) = model_of(system={"bias": 1, "drive": {"operator": "sx", "shape": formula}}, **sections).drives
    t, unit = np.linspace(0.01, 3.99, 77), 1 / 0.6582119569 if "units" in sections else 1
    np.testing.assert_allclose(drive.shape(t * unit), function(t), atol=1e-8)


def test_the_kinks_and_narrow_pulses_of_a_formula_are_found():
    shape = "abs(t - 1) + 50*exp(-((t - 3)/1e-4)**2)"
    breakpoints = model_of(system={"bias": 1, "drive": {"operator": "sx", "shape": shape}}).breakpoints(4)
    assert abs(breakpoints - 1).min() < 1e-6 and abs(breakpoints - 3).min() < 1e-4


PEAK = {"alpha": 0.1**2 * 0.1 / (8 * np.pi), "frequency": 2, "width": 0.1}
DRUDE = {"cutoff": 2, "cutoff_shape": "drude"}


@pytest.mark.parametrize(
    ("short", "long"),
    [
        (DRUDE | {"reorganisation_energy": 0.3}, DRUDE | {"alpha": 0.3 / (2 * np.pi)}),
        ({"cutoff": 5, "rate": 0.01, "at": 1}, {"cutoff": 5, "alpha": 0.01 * np.exp(0.2) / (4 * np.pi)}),
        ({"frequency": 2, "strength": 0.1, "quality": 20}, PEAK),
        ({"function": "0.2*omega*exp(-omega/5)"}, {"cutoff": 5, "alpha": 0.1}),
        ({"terms": [{"cutoff": 5, "reorganisation_energy": 1}, PEAK]}, {"cutoff": 5, "alpha": 0.1, "terms": [PEAK]}),
    ],
)
def test_a_strength_as_papers_give_it_is_its_alpha(short, long):
    w = np.array([0.1, 1, 2, 7])
    first, second = (model_of(bath=keys | {"temperature": 1}).counted.bath for keys in (short, long))
    np.testing.assert_allclose(first.density(w), second.density(w), rtol=1e-9)
    assert first.reorganisation_energy() == pytest.approx(second.reorganisation_energy(), rel=1e-8)


def test_a_narrow_peak_has_the_weight_of_its_strength_squared():
    density = hpcheat.bath(frequency=2, strength=0.1, quality=500, temperature=0).density
    assert quad(density, 0, 50, points=[2], limit=200)[0] == pytest.approx(0.01, rel=2e-3)


def test_a_rate_is_for_each_unit_of_time():
    bath = model_of(units=UNITS, bath={"cutoff": 5, "rate": 0.5, "at": 1, "temperature": 4}).counted.bath
    assert 2 * np.pi * bath.density(1.0) == pytest.approx(0.5 * 0.6582119569)


@pytest.mark.parametrize("name", ["t", "sum", "step", "omega", "min", "each", "tanh"])
def test_a_parameter_may_have_one_of_the_new_names(name):
    model = model_of(parameters={name: 2}, system={"hamiltonian": f"{name}*sz"}, bath=OHMIC | {"temperature": name})
    assert model.hamiltonian[0, 0] == 1 and model.counted.bath.temperature == 2


def of_a_drive(shape):
    return {"system": {"bias": 1, "drive": {"operator": "sx", "shape": shape}}}


def of_parts(hamiltonian="sz(q)", parts=PARTS, bath=BATH, **system):
    return {"system": {"parts": parts, "hamiltonian": hamiltonian} | system, "bath": bath}


@pytest.mark.parametrize(
    ("sections", "reason"),
    [
        (of_parts("sum(sz(q), i, 0, 1e9)"), "within the limits"),
        (of_parts("sum(sum(sum(sz(q), i, 1, 1000), j, 1, 1000), k, 1, 1000)"), "terms, past the limit"),
        (of_parts(parts={"q": {"spin": 0.5, "count": 200}}), "past the limit of 100"),
        (of_parts(parts={"q": "spin", "a": {"oscillator": True, "count": 4}}), "at 5 for each oscillator"),
        (of_parts(parts={"q": {"spin": 0.7}}), "2.4 levels"),
        (of_parts("sz"), "such as sz(q)"),
        (of_parts("2*sz"), "sz needs its part"),
        (of_parts(bath=OHMIC), "bath.coupling must be an operator of the parts"),
        (of_parts("sz(s[2])"), "an index of s"),
        (of_parts("sz(s)"), "s needs an index"),
        (of_parts("destroy(q)"), "the spin q has no destroy"),
        (of_parts("each(sz(s[i]), i, 0, 1)"), "To add the terms, write sum"),
        (of_parts(initial_state="down"), "which the oscillator a cannot be"),
        (of_parts(initial_state={"a": 3}), "not one of its levels"),
        (of_parts(initial_state={"s": ["up"]}), "1 states for 2 parts"),
        (of_parts(bath=BATH | {"couplings": ["sz(q)"]}), "cannot go with coupling"),
        (
            of_parts("number(40)", {"a": "oscillator"}, OHMIC | {"coupling": "number(a)"}, initial_state="mixed"),
            "cannot be",
        ),
        (of_a_drive("sin(t)") | {"parameters": {"t": 1}}, "both its variable and a parameter"),
        (of_a_drive("1/t"), "not finite at every time"),
        (of_a_drive("t*sx"), "hold no operator"),
        (of_a_drive("__import__(t)"), "is not a function"),
        (of_a_drive("cos(w*t)") | {"units": UNITS, "parameters": {"w": 1}}, "Give w its unit"),
        ({"bath": {"function": "sin(omega)", "temperature": 1}}, "not negative"),
        ({"bath": OHMIC | {"rate": 1, "at": 1}}, "cannot go with alpha"),
        ({"bath": {"cutoff": 1, "rate": 1, "temperature": 1}}, "rate and at go together"),
        ({"bath": {"cutoff": 1, "cutoff_shape": "hard", "rate": 1, "at": 2, "temperature": 1}}, "J is zero there"),
        ({"bath": OHMIC | {"temperature": "1 + sin(t)"}}, "A temperature that changes"),
        ({"bath": OHMIC | {"temperature": {"shape": "ramp", "stop": 1}}}, "A temperature that changes"),
    ],
)
def test_what_cannot_be_meant_is_refused_at_once(sections, reason):
    began = time.process_time()
    with pytest.raises(hpcheat.InputError) as refused:
        model_of(**sections)
    assert reason in str(refused.value) and time.process_time() - began < 5


def test_check_gives_each_strength_in_every_form(cli, tmp_path):
    bath = {"cutoff": 5, "rate": 0.08, "at": 2, "temperature": 0, "coupling": "sx"}
    path = write(tmp_path / "a.yaml", SPIN_BOSON | {"system": {"bias": 2}, "bath": bath})
    status, printed, _ = cli("check", path, "--plot", "baths.png")
    assert status == 0 and (tmp_path / "baths.png").exists()
    assert "alpha 0.004749, reorganisation energy ∫ J/ω dω = 0.04749" in printed
    assert "at ω = 2: 2πJ = 0.08; golden rule 0.02 down, 0 up" in printed


def test_a_study_of_parts_and_formulas_runs_into_a_file_and_grows(cli, tmp_path, computed):
    bath = {"function": "0.01*omega*exp(-omega**2)", "temperature": 1, "couplings": ["sz(q)", "sx(q)"]}
    settings = of_parts(parts={"q": "spin"}, bath=bath, drive={"operator": "sx(q)", "shape": "sin(t)**2"})
    path = write(tmp_path / "a.yaml", settings | {"time": {"end": 1, "every": 1}, "numerics": {"accuracy": 0.05}})
    assert cli("run", path)[0] == 0 and cli("run", path, "--set", "bath.temperature=[1, 2]")[0] == 0
    assert [temperature for temperature, *_ in computed] == [1, 2]
    status, _, errors = cli("run", path, "--set", "bath.temperature=[1, 2]", "--set", "system.drive.shape=sin(t)")
    assert status == 2 and "system.drive.0.shape" in errors
