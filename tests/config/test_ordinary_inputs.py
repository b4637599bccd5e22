"""Inputs that look unusual to a parser and ordinary to a physicist, and names that must stay as they were typed."""

import warnings

import pytest
from support import OHMIC, SPIN_BOSON, doubtful, quietly, write

import hpcheat
from hpcheat.config import reading, writing

LEAD = {"gamma": 0.2, "temperature": 0.4, "coupling": "destroy(d)"}
DOT = {"system": {"parts": {"d": "fermion"}, "hamiltonian": "2*number(d)"}, "counting": {"steady": True}}
QUICK = SPIN_BOSON | {"numerics": {"engine": "redfield"}}


@pytest.mark.parametrize(("name", "number"), [("e", "1e-2"), ("E", "1.E-2"), ("d", "1d-2"), ("e2", "0.0001e2")])
def test_the_exponent_of_a_number_is_no_parameter(name, number):
    settings = SPIN_BOSON | {"parameters": {name: [1, 2]}, "system": {"bias": name}, "numerics": {"accuracy": number}}
    assert reading.read(settings).study.point(1).numerics.accuracy == pytest.approx(0.01)


@pytest.mark.parametrize(("part", "parameter"), [("u", "U"), ("U", "u")])
def test_a_part_and_a_parameter_may_differ_by_their_case_alone(part, parameter):
    system = {"parts": {part: "fermion"}, "hamiltonian": f"{parameter}*number({part})"}
    settings = SPIN_BOSON | {
        "parameters": {parameter: 3},
        "system": system,
        "bath": OHMIC | {"coupling": f"number({part})"},
    }
    study = reading.read(settings).study
    for each in (study, reading.read(writing.plain_input(study, 0)).study):
        assert each.point(0).model.hamiltonian[1, 1] - each.point(0).model.hamiltonian[0, 0] == 3


def test_a_part_and_a_parameter_cannot_share_a_name():
    with pytest.raises(hpcheat.InputError, match="also the name of a parameter"):
        reading.read(SPIN_BOSON | {"parameters": {"U": 3}, "system": {"parts": {"U": "spin"}, "hamiltonian": "sz"}})


def test_a_chain_of_the_most_levels_can_be_written_as_a_sum():
    system = {"parts": {"a": {"levels": 256}}, "hamiltonian": "sum(ketbra(i, i+1, a) + ketbra(i+1, i, a), i, 0, 254)"}
    model = reading.read(SPIN_BOSON | {"system": system}).study.point(0).model
    assert model.hamiltonian.sum() == 2 * 255


@pytest.mark.parametrize("key", ["temperature", "chemical_potential"])
def test_a_lead_of_an_extreme_scale_is_refused_by_its_key(cli, tmp_path, key):
    status, _, message = cli("check", write(tmp_path / "a.yaml", DOT | {"leads": {"a": LEAD, "b": LEAD | {key: 1e30}}}))
    assert status == 2 and f"leads.b.{key} is more than" in message


def test_four_operators_in_a_correlation_are_counted_in_the_refusal(cli, tmp_path):
    settings = SPIN_BOSON | {"system": {"bias": 1, "correlations": {"g": ["sp", "sp", "sm", "sm"]}}}
    assert (
        "system.correlations.g has 4 items. Give two operators" in cli("check", write(tmp_path / "a.yaml", settings))[2]
    )


@pytest.mark.parametrize("section", ["parts", "observables"])
def test_a_refused_name_cannot_steer_the_terminal(cli, tmp_path, section):
    settings = SPIN_BOSON | {"system": {"bias": 1, section: {"a\x1b[2J\x07\rb": "spin"}}}
    status, _, message = cli("check", write(tmp_path / "a.yaml", settings))
    assert status == 2 and "\\x1b" in message and message.replace("\n", "").isprintable()


def test_an_observable_is_plotted_with_the_capitals_that_it_was_given(tmp_path):
    doubtful(QUICK, system={"tunnelling": 1, "observables": {"E": "sx"}}).save(tmp_path / "a.h5")
    figure = quietly(quietly(hpcheat.open_results, tmp_path / "a.h5").plot, "observables")
    assert [panel.get_ylabel() for panel in figure.axes] == ["E"]


def test_a_name_in_another_script_gives_no_warning_of_matplotlib(tmp_path):
    results = doubtful(QUICK, system={"tunnelling": 1, "observables": {"能量": "sx"}})
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        quietly(results.plot, "observables").write(tmp_path / "a.png")
    assert not [warning for warning in caught if "Glyph" in str(warning.message)]


def test_the_method_of_a_bath_is_half_the_key_of_the_same_name():
    bath = hpcheat.bath(reorganisation_energy=0.3, cutoff=2, temperature=1)
    assert [bath.polaron_shift(), bath.reorganisation_energy()] == pytest.approx([0.3, 0.15])
