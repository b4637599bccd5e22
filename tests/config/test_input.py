import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import ROOT

import hpcheat
from hpcheat.config import reading
from hpcheat.config.text import scalars

CLEAN = """\
system:
  tunnelling: 1
  bias: -0.5
  initial_state: up
bath:
  alpha: [0.001, 10]
  cutoff: 5
  temperature: 1
time: {end: 1, every: 0.5}
"""


@pytest.fixture
def read(tmp_path):
    def settings(text, *overrides):
        path = tmp_path / "mon étude.yaml"
        path.write_bytes(text if isinstance(text, bytes) else text.encode())
        given = reading.read(path, overrides)
        given.check_points()
        return given.study

    return settings


@pytest.mark.parametrize(
    "variant",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.encode("utf-16-be"),
        CLEAN.replace("\n", "\r\n"),
        ("# température\n" + CLEAN).encode("latin-1"),
        CLEAN.replace("0.001", "1e-3").replace("10", "010"),
        CLEAN.replace("cutoff: 5", 'cutoff: "5"').replace("-0.5", "−0.5"),
        CLEAN.upper(),
        CLEAN.replace("tunnelling", "tunneling").replace(": 5", ":\xa05"),
        CLEAN.replace("tunnelling: 1", "tunnelling: &one 1").replace("temperature: 1", "<<: {temperature: *one}"),
        CLEAN.replace("  ", "\t"),
        CLEAN.replace("  ", "\t").replace(": ", ":\t"),
        CLEAN.replace("0.001", "1.0D-03").replace("-0.5", "-5.d-1"),
        "---\n" + CLEAN + "numerics:\n...\n",
    ],
)
def test_inputs_as_people_type_them(read, variant):
    assert read(variant).settings == read(CLEAN).settings


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("temperature", "temprature", ":8: bath.temprature is not a setting. Did you mean bath.temperature?"),
        ("  cutoff: 5", "  cutoff: 5\n  Cutoff: 6", ":8: bath.cutoff is repeated"),
        ("  cutoff", "\tcutoff", ":7: this line holds a tab"),
        ("  cutoff", "cutoff", ":8: not valid YAML"),
        ("cutoff: 5", "cutoff: 0,5", ":7: bath.cutoff is '0,5', with a decimal comma"),
        ("every: 0.5", "every: 0,5", ":9: time.every is 0,5, with a decimal comma"),
        ("0.001, 10", "0,1, 1,5", ":6: bath.alpha has 0,1, which looks like a decimal comma"),
        ("cutoff: 5", "cutoff: yes", "bath.cutoff is 'yes', which is not a finite number"),
        ("cutoff: 5", "cutoff: 1:30", "bath.cutoff is '1:30', which is not a finite number"),
        ("cutoff: 5", "cutoff: .nan", "bath.cutoff is '.nan', which is not a finite number"),
        ("tunnelling: 1", "tunnelling:", ":2: system.tunnelling has no value"),
        ("temperature: 1", "temperature: -1", ":8: bath.temperature is -1, but cannot be negative"),
        ("  temperature: 1\n", "", ":5: bath.temperature is missing"),
        ("0.001, 10", "", "bath.alpha is an empty list"),
        ("0.001, 10", "1, 1.0", "bath.alpha has the value '1.0' twice"),
        ("[0.001, 10]", "{start: 0, stop: 1, step: 0.3}", "misses its stop 1 in steps of 0.3. Stop at 0.9 or 1.2"),
        ("every: 0.5", "every: 0.3", "time.every misses its stop"),
        (CLEAN, "# nothing\n", "the input is empty"),
        ("up", "upp", "Did you mean up?"),
        ("up", "[1, 1]", "system.initial_state is not a state: its norm is 1.41421"),
        ("up", "[[1.2, 0], [0, -0.2]]", "negative eigenvalue"),
        ("up", "[1, 0, 0]", "has 3 elements, but the system has dimension 2"),
        ("cutoff: 5", "cutoff: 5\n  coupling: [[0, 1], [0, 0]]", ":8: bath.coupling is not Hermitian"),
        ("cutoff: 5", "cutoff: 5\n  width: 1", "bath.width does not apply to a power-law"),
        ("cutoff: 5", "cutoff: !!python/object/apply:os.getcwd []", "is not allowed"),
        ("time:", "numerics: {memory_steps: 5}\ntime:", "numerics.memory_steps needs a fixed numerics.dt"),
        ("time:", "numerics: {engine: tempo, dt: 0.3}\ntime:", "Give 0.3 or 0.6"),
        (
            "time:",
            "numerics: {engine: tempo}\ncounting: {steady: true}\ntime:",
            "counting.steady is beyond the tempo engine",
        ),
        ("time:", "numerics: {engine: tempo, memory_steps: 9}\ncounting: {u: 2}\ntime:", "too short for u = 2"),
        (
            "up",
            "up\n  drive: [{operator: sz, shape: ramp, stop: 1}]\ncounting: {steady: true}",
            "needs drives with a common period",
        ),
        ("[0.001, 10]", "{start: 0, stop: 1, step: 1e-12}", "past the limit"),
        (
            "[0.001, 10]\n  cutoff: 5",
            "{start: 0, stop: 1, num: 9999}\n  cutoff: {start: 1, stop: 2, num: 9999}",
            "past the limit of 1,000,000",
        ),
        ("{end: 1, every: 0.5}", "{end: 1e12}\nnumerics: {dt: 0.1}", "steps, past the limit"),
        ("{end: 1, every: 0.5}", "{end: 1e15}", "of the fastest times, past the limit"),
        ("0.001, 10", "[" * 30 + "]" * 30, "nested deeper than the limit"),
        (
            "0.001, 10",
            "&a0 [1], " + ", ".join(f"&a{k + 1} [{', '.join([f'*a{k}'] * 9)}]" for k in range(9)),
            "aliases expanded",
        ),
        pytest.param("up", "up #" + "x" * 1_000_000, "larger than the limit", id="large"),
    ],
)
def test_bad_input_is_named(read, old, new, message):
    with pytest.raises(hpcheat.InputError, match=re.escape(message)):
        read(CLEAN.replace(old, new))


def test_overrides_make_and_replace_settings(read):
    found = read(CLEAN, "Bath.Alpha=0.2", "numerics.accuracy=[1e-3, 1e-4]")
    assert found.labels == {"numerics.accuracy": [1e-3, 1e-4]} and found.settings["bath.alpha"].values == (0.2,)
    with pytest.raises(hpcheat.InputError, match=re.escape("--set bath.alpa=1: bath.alpa is not a setting")):
        read(CLEAN, "bath.alpa=1")


def test_a_list_of_numbers_is_a_state_and_a_list_of_names_is_an_axis(read):
    vector = read(CLEAN.replace("up", "[0.6, 0.8i]"))
    np.testing.assert_allclose(vector.point(0).model.initial_state, [[0.36, -0.48j], [0.48j, 0.64]])
    assert read(CLEAN.replace("up", "[up, [0, 1]]")).labels["system.initial_state"] == ["up", "entry 1"]


@given(st.integers(-500, 500), st.integers(1, 99), st.integers(1, 50))
def test_a_range_holds_the_numbers_that_one_would_type(start, step, count):
    found = scalars.expand_range({"start": start / 100, "stop": (start + count * step) / 100, "step": step / 100})
    assert found == [(start + k * step) / 100 for k in range(count + 1)]


@pytest.mark.long
@pytest.mark.parametrize("path", sorted((ROOT / "inputs").rglob("*.yaml")), ids=lambda path: path.stem)
def test_the_shipped_inputs_are_valid(path):
    warnings = reading.read(path).check_points()
    # One sweeps the memory down to where it fails, and the variance of the others diverges.
    assert len(warnings) == (path.stem in ("memory", "fmo", "fmo_cold", "ring_18"))
