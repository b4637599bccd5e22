import json
import re
import time

import jsonschema
import numpy as np
import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import constants
from support import OHMIC, ROOT, SPIN_BOSON, assert_same_tables, cells, quietly, simulate

import hpcheat
from hpcheat.config import reading
from hpcheat.config.expressions.evaluation import RESERVED
from hpcheat.config.study import Study

SX, SY, SZ, ONE = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]], [[2, 0], [0, 2]]]) / 2
UNITS = {"energy": "meV", "time": "ps", "temperature": "K"}
PS, KELVIN = 1e-15 * constants.e / constants.hbar, 1e3 * constants.k / constants.e  # in 1/meV and in meV


def checked(**sections):
    given = reading.read({key: value for key, value in (SPIN_BOSON | sections).items() if value is not None})
    given.check_points()
    return given.study


@pytest.mark.parametrize(
    ("text", "matrix"),
    [
        ("0.5*sx + sz", 0.5 * SX + SZ),
        ("-SZ/2 − 2**-1*sy", -SZ / 2 - SY / 2),
        ("sp*sm", [[1, 0], [0, 0]]),
        ("1j*(sm - sp) + -2**2*id", 2 * SY - 4 * ONE),
        ("kron(sz, id) + 4*kron(sx, sx) + id", np.kron(SZ, ONE) + 4 * np.kron(SX, SX) + np.eye(4)),
        ("dag(destroy(3))*destroy(3) + 1/2", np.diag([0.5, 1.5, 2.5])),
        ("number(3)**2 - sz", np.diag([-1, 1, 5])),
        ("kron(sz(3), ketbra(0, 1, 2) + ketbra(1, 0, 2))", np.kron(np.diag([1, 0, -1]), 2 * SX)),
        ("cos(pi/3)*sqrt(4)*exp(log(2))*sx + sin(0)*sz", 2 * SX),
        ([["2*pi", "1/4"], ["1/4", 0]], [[2 * np.pi, 0.25], [0.25, 0]]),
    ],
)
def test_an_operator_is_its_matrix(text, matrix):
    np.testing.assert_allclose(checked(system={"hamiltonian": text}).point(0).model.hamiltonian, matrix, atol=1e-14)


def test_an_input_with_expressions_equals_its_twin_in_matrices():
    def model(hamiltonian, left, right, cold, hot):
        bath = {"alpha": 0.01, "cutoff": 2}
        baths = {
            "a": bath | {"temperature": cold, "coupling": left},
            "b": bath | {"temperature": hot, "coupling": right},
        }
        system = {"hamiltonian": hamiltonian, "initial_state": "ground"}
        return {"system": system, "baths": baths, "time": {"end": 1}, "counting": {"bath": "a"}}

    written = model("kron(sz, id) + 1.3*kron(id, sz) + 4*g*kron(sx, sx)", "kron(sx, id)", "kron(id, sx)", "T", "Th")
    results = simulate(written, parameters={"T": [0.5, 1], "g": 0.2, "Th": "2*T"})
    hamiltonian = np.kron(SZ, ONE) + 1.3 * np.kron(ONE, SZ) + 0.8 * np.kron(SX, SX)
    twin = simulate(model(hamiltonian, np.kron(SX, ONE), np.kron(ONE, SX), 1, 2))
    for name in ("cumulants", "state"):
        ours = cells(results.table(name).sel({"parameters.T": 1}))
        np.testing.assert_allclose(ours, cells(twin.table(name)), atol=1e-10)


def test_an_input_in_units_equals_its_twin_in_bare_numbers():
    def model(ps, kelvin):
        pulse = {
            "operator": "sz",
            "amplitude": 0.5,
            "shape": "table",
            "period": 2 * ps,
            "table": [[0, 0], [ps, 1], [2 * ps, 0]],
        }
        system = {"tunnelling": 1, "drive": pulse, "lindblad": {"operator": "sm", "rate": 0.8 / ps}}
        return {
            "system": system | {"correlations": {"c": ["sp", "sm"]}},
            "bath": {"alpha": 0.01, "cutoff": 1, "temperature": 10 * kelvin, "cutoff_shape": "gaussian"},
            "time": {"end": 2 * ps, "every": ps},
            "counting": {"steady": True, "u": 0.5, "frequencies": [0.5, 1]},
            "numerics": {"error_bars": False, "accuracy": 0.02},
        }

    ours, twin = quietly(hpcheat.simulate, model(1, 1) | {"units": UNITS}), quietly(hpcheat.simulate, model(PS, KELVIN))
    per_time = {"steady": ("current", "noise", "slowest_rate"), "current_spectrum": ("density",), "spectrum": ()}
    per_time |= {"cumulants": (), "chi": (), "correlation": (), "heat_spectrum": (), "thermodynamics": ()}
    for name, columns in per_time.items():
        found, bare = quietly(ours.table, name), quietly(twin.table, name)
        for column in found:
            factor = PS if column in columns else 1 / PS if name == "spectrum" else 1
            np.testing.assert_allclose(1.0 * found[column], factor * bare[column].values, rtol=1e-6, atol=1e-9)
    table = ours.table("cumulants")
    assert table.t.values.tolist() == [0, 1, 2] and (table.t.units, table.variance.units) == ("ps", "meV²")
    assert ours.table("steady").current.units == "meV/ps" and ours.plot().axes[0].get_xlabel().endswith("(ps)")


@pytest.mark.parametrize(
    ("key", "typed", "natural"),
    [
        ("bath.cutoff", "2.2 rad/ps", 2.2 / PS),
        ("bath.cutoff", "1 THz", 4.135667697),
        ("bath.cutoff", "100cm^-1", 12.39841984),
        ("bath.cutoff", "1 meV + 500 ueV", 1.5),
        ("bath.temperature", "300 mK", 0.3 * KELVIN),
        ("bath.temperature", "2 meV", 2),
        ("bath.temperature", "2*T", 8 * KELVIN),
        ("bath.cutoff", "T", 4 * KELVIN),
        ("numerics.memory_time", "2*pi/w", np.pi),
        ("numerics.memory_time", "0.5 ns", 500 * PS),
        *(("system.lindblad.0.rate", rate, 0.5 / PS) for rate in (0.5, "0.5/ps", "500 1/ns", "0.5 ps^-1", "1/(2 ps)")),
    ],
)
def test_a_value_may_have_its_own_unit(key, typed, natural):
    base = SPIN_BOSON | {"units": UNITS, "parameters": {"T": "4 K", "w": "2 meV"}}
    base["system"] = {"tunnelling": 1, "lindblad": [{"operator": "sm"}]}
    assert reading.read(base, [f"{key}={typed}"]).study.view(0).get(key) == pytest.approx(natural, rel=1e-8)


def test_parameters_keep_their_case_and_reach_into_matrices_tables_and_times():
    drive = {"operator": "sz", "shape": "table", "table": [[0, 0], ["t/2", "J"]]}
    study = checked(
        parameters={"J": [1, 2], "t": [2, 4], "T": 3},
        system={"hamiltonian": [[0, "J"], ["J", "0j"]], "drive": drive, "initial_state": ["1/sqrt(2)", "1j/sqrt(2)"]},
        bath=OHMIC | {"temperature": "T"},
        time={"end": "t", "every": 1},
    )
    for found in (study, Study.from_json(study.to_json())):
        point = found.point(3)
        assert list(found.axes) == ["parameters.J", "parameters.t"] and found.times.tolist() == [0, 1, 2, 3, 4]
        assert point.model.hamiltonian[0, 1] == 2 and point.model.drives[0].shape.times == (0, 2)
        assert point.temperature == 3 and point.model.initial_state[1, 0] == pytest.approx(0.5j)


def test_a_list_of_expressions_is_an_axis_whose_labels_stay_text():
    assert checked(bath=OHMIC | {"coupling": ["sx", "-2*sz"]}).labels == {"bath.coupling": ["sx", "(-2*sz)"]}


def test_beta_is_one_over_the_temperature():
    assert_same_tables(
        simulate(bath={"alpha": 0.1, "cutoff": 5, "beta": 0.5}), simulate(bath=OHMIC | {"temperature": 2})
    )


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ("bath.temperature=4 K", "Add a line such as `units: {energy: meV"),
        ("bath.cutoff=9**9**9", "past the limit"),
        ("bath.cutoff=2^3", "a power is written with **"),
        ("bath.cutoff=1/0", "divides by zero"),
        ("bath.cutoff=sqrt(-1)", "is not defined"),
        ("bath.cutoff=__import__('os')", "out of place"),
        ("bath.cutoff=" + "(" * 50 + "1" + ")" * 50, "nested deeper"),
        ("bath.cutoff=2*sx", "it is an operator"),
        ("bath.cutoff=-g", "must be positive"),
        ("bath.cutoff=G", "G is not known. The parameters are g"),
        ("bath.beta=1", "bath.beta cannot go with temperature"),
        ("bath.coupling=[[0, 1], [1, one]]", "has an element in row 2 that is 'one'"),
        ("bath.coupling=[[0, 1], [1, '0,5']]", "has an element in row 2 that is '0,5'"),
        ("bath.coupling=2sx", "a product needs its *"),
        ("bath.coupling=sigmax", "with S = σ/2"),
        ("bath.coupling=2*g", "Multiply it by an operator"),
        ("bath.coupling=sx*sy", "is not Hermitian"),
        ("bath.coupling=sx + sz(3)", "of 2 and of 3 levels"),
        ("bath.coupling=kron(sx(16), sx(32))", "512 levels, past the limit"),
        ("bath={alpha: 1, cutoff: 1, temperature: 1, coupling: kron(sx, id)}", "put it in quotes"),
        ("system.initial_state=-up", "Choose from"),
        ("counting.u=2*g", "uses the parameter g, which is swept"),
        ("parameters.pi=3", "cannot be a name"),
        ("units.energy=MeV", "not a unit for it"),
        ("units={energy: meV};bath.cutoff=2 ps", "cannot be converted to meV"),
        ("units={energy: meV};bath.alpha=2 K", "takes no unit"),
        ("units={energy: meV};bath.cutoff=1 + 2 K", "only some terms"),
        ("units={energy: meV};system.lindblad={operator: sm, rate: 1 GHz}", "would put 2π into a rate"),
    ],
)
def test_a_bad_expression_is_named_and_nothing_else_is_suggested(change, message):
    with pytest.raises(hpcheat.InputError, match=re.escape(message)) as caught:
        reading.read(SPIN_BOSON | {"parameters": {"g": [1, 2]}}, change.split(";")).check_points()
    assert "Did you mean" not in str(caught.value)


def test_a_parameter_that_is_used_nowhere_is_a_warning():
    assert "parameters.g is used nowhere" in reading.read(SPIN_BOSON | {"parameters": {"g": [1, 2]}}).check_points()[0]


PIECES = [*"+-*/(),029gK", "**", "0.5", "1e308", "1j", "ps", *RESERVED]
ATOMS = st.sampled_from(["0", "2", "-1", "32", "1e99", "1j", "g", "sx", "id", "sm", "destroy(3)", "4K"])
TREES = st.recursive(
    ATOMS | st.sampled_from(["i", "t", "omega", "s", "sx(s[1])"]),
    lambda parts: (
        st.builds("({}{}{})".format, parts, st.sampled_from(["+", "*", "/", "**"]), parts)
        | st.builds(
            "{}({})".format,
            st.sampled_from(["sqrt", "exp", "log", "cos", "dag", "number", "step", "abs", "cosh"]),
            parts,
        )
        | st.builds("{}({},{})".format, st.sampled_from(["kron", "min", "max"]), parts, parts)
        | st.builds("{}({},i,{},{})".format, st.sampled_from(["sum", "each"]), parts, parts, parts)
        | st.builds("sz(s[{}])".format, parts)
    ),
)


@pytest.mark.long
@settings(max_examples=400)
@given(st.text() | st.lists(st.sampled_from(PIECES)).map("".join) | TREES, st.integers(0, 5))
def test_any_text_gives_a_value_or_a_refusal_at_once(text, place):
    parts, bath = {"parts": {"s": {"spin": 0.5, "count": 2}}}, {"alpha": 0.1, "cutoff": 1, "temperature": 1}
    sections = [
        {"system": {"bias": text}},
        {"system": {"hamiltonian": text}},
        {"system": parts | {"hamiltonian": text}, "bath": bath | {"coupling": "sz(s[0])"}},
        {"system": parts | {"hamiltonian": "sz(s[0])"}, "bath": bath | {"couplings": text}},
        {"system": {"bias": 1, "drive": {"operator": "sx", "shape": text}}},
        {"bath": {"function": text, "temperature": 1}},
    ][place]
    began = time.process_time()
    try:
        study = reading.read(SPIN_BOSON | sections | {"units": UNITS, "parameters": {"g": 2}}).study
        assert np.isfinite(study.point(0).model.hamiltonian).all()
    except hpcheat.InputError as error:
        assert str(error).startswith(("settings: system.", "settings: bath."))
    assert time.process_time() - began < 3


def test_the_schema_accepts_every_shipped_input_and_no_slip(cli):
    printed = cli("schema")[1]
    assert printed == (ROOT / "docs" / "input.schema.json").read_text()
    validator = jsonschema.Draft7Validator(json.loads(printed))
    for path in (ROOT / "inputs").rglob("*.yaml"):
        validator.validate(yaml.safe_load(path.read_text()))
    for slip in ({"cutof": 1}, {"beta": 1}, {"cutoff_shape": "soft"}, {"alpha": {"start": 1}}):
        assert not validator.is_valid(SPIN_BOSON | {"bath": OHMIC | slip})
