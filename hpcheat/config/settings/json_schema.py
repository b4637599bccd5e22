"""The input's keys as a JSON Schema, for editors. It knows their usual spellings; `hpcheat check` has the last word."""

from __future__ import annotations

from typing import Any, get_args, get_origin

from hpcheat.config import units
from hpcheat.config.settings import schema
from hpcheat.config.settings.parameters import UNIT_CHOICES
from hpcheat.config.text.scalars import SPELLINGS
from hpcheat.model.operators import EQUILIBRIUM, LADDER_NAMES, SPIN_NAMES, STATE_NAMES
from hpcheat.model.spectral import KEY_RULES

Json = dict[str, Any]
FLAGS = ("steady", "joint", "waiting", "smooth", "error_bars", "rotating_wave", "network", "lamb_shift")
WORDS = {
    "shape": [*schema.SHAPE_KEYS, *schema.SHAPE_SPELLINGS],
    **{name: list(rule.choices) for name, rule in KEY_RULES.items() if rule.choices},
    "engine": list(schema.ENGINES),
    "of": list(schema.COUNTABLE),
    "spectra": list(schema.SPECTRA),
    "band_shape": list(schema.BAND_SHAPES),
}
MEANINGS = {
    "units": "The units of bare numbers and of all tables",
    "parameters": "Names for numbers or axes, to use in expressions",
    "system": "The small quantum system",
    "bias": "H = bias Sz + tunnelling Sx",
    "tunnelling": "H = bias Sz + tunnelling Sx",
    "hamiltonian": "An operator, in place of bias and tunnelling",
    "initial_state": "A name, a vector, a density matrix, or a state for each part",
    "parts": "Names, each with spin, oscillator, fermion or {levels: n}, and any count",
    "shape": "The name of a shape, or a formula in t",
    "function": "J as a formula in omega",
    "reorganisation_energy": "∫ J/ω dω, in place of alpha",
    "rate": "Of a Lindblad term or a dissipator; or in a bath 2π J(at), in place of alpha",
    "strength": "g of a Brownian peak, in place of alpha",
    "quality": "frequency / width of a Brownian peak, in place of width",
    "couplings": "Operators that each get a copy of the bath, whose heat is counted as one",
    "drive": "Terms that each add amplitude × shape(t) × operator to H",
    "lindblad": "Markovian losses, each with an operator and a rate",
    "observables": "Names, each with an operator, an each(…) of them, entropy(…), negativity(…) or ergotropy",
    "derived": "Names, each with an expression in the columns of the tables",
    "network": "Whether a tensor network holds the state",
    "lamb_shift": "Whether the engine redfield has the Lamb shift",
    "correlations": "Names, each with a pair [A, B] for ⟨A(t) B(0)⟩, or with [A, B, C] for ⟨A(0) B(t) C(0)⟩",
    "bath": "The one bath or, in counting, the bath whose heat is counted",
    "baths": "Names, each with a bath",
    "leads": "Names, each with an electronic lead",
    "dissipators": "Names, each with a reservoir that has no memory",
    "occupation": "n, for which L has the rate × (n + 1) and L† the rate × n",
    "operations": "What is done to the system in no time: apply, measure, kraus or reset",
    "apply": "A unitary",
    "measure": "A Hermitian operator, whose eigenvalues are the outcomes",
    "kraus": "Operators with Σ K†K = 1",
    "reset": "A state, or a state for some of the parts",
    "if": "A condition on the last outcome of a measurement, such as m > 0",
    "given": "Such a condition, for the counting statistics over time",
    "waiting": "The distribution of the time between two jumps of the counted dissipator",
    "spectra": "The tables over the frequencies that are wanted",
    "gamma": "The height of Γ(ω) = 2π Σ t² δ(ω − ω_k)",
    "bandwidth": "The half width of the band, which is infinite by default",
    "rotating_wave": "Whether H_I = Σ g (L† a + L a†), where L is the coupling",
    "terms": "Further spectral densities, which are added",
    "beta": "1 / k_B T, in place of temperature",
    "coupling": "The operator S in H_I = S Σ g (a + a†), or the L of a lead",
    "switch": "A shape in time that multiplies H_I",
    "table": "Rows of two numbers, or a file of them",
    "time": "The output times: 0, every, …, end",
    "counting": "What is computed",
    "cumulants": "The highest order, up to 8; or 0 for the state alone",
    "u": "Counting fields for χ(u). A uniform range from 0 also gives P(Q)",
    "frequencies": "Those of the spectra",
    "steady": "The long-time current and its noise",
    "joint": "The covariances of all heats, particle numbers and the work, and the linear response",
    "s": "Real counting fields: for ⟨exp(sQ)⟩ over time, and for θ(s) and the large deviations in the steady state",
    "efficiencies": "Those whose rate of becoming improbable is wanted",
    "optimise": "A search for the best values of some parameters and of the free shapes",
    "minimise": "An expression in the columns of the tables",
    "maximise": "An expression in the columns of the tables",
    "subject_to": "Conditions such as excited <= 0.1",
    "vary": "Parameters, each with its two bounds",
    "starts": "The number of starting points",
    "knots": "The number of evenly spaced values of a free shape",
    "between": "The bounds of a free shape",
    "first": "Pins the first knot of a free shape",
    "last": "Pins the last knot of a free shape",
    "guess": "The shape from which the search starts",
    "accuracy": "Of the mean, the variance and χ",
    "max_memory": "For each task, such as 2 GB",
}
SCALAR = {"type": ["number", "string"]}
RANGE = {
    "type": "object",
    "properties": dict.fromkeys(("start", "stop", "step", "num"), SCALAR) | {"scale": {"enum": ["linear", "log"]}},
    "required": ["start", "stop"],
    "oneOf": [{"required": ["step"]}, {"required": ["num"]}],
    "additionalProperties": False,
}
NUMBERS = {"$ref": "#/definitions/numbers"}


def of_an_input() -> Json:
    whole, own = _section(schema.Input, ""), {name: {"enum": _spelt(names)} for name, names in UNIT_CHOICES.items()}
    whole["properties"]["units"] = _described("units", _object(own, ["energy"]))
    whole["properties"]["parameters"] = _described("parameters", {"type": "object", "additionalProperties": NUMBERS})
    text, pair = {"type": "string"}, _list(SCALAR) | {"minItems": 2, "maxItems": 2}
    search: Json = dict.fromkeys(("minimise", "maximise", "minimize", "maximize"), text) | {"starts": SCALAR}
    search |= {"subject_to": {"anyOf": [text, _list(text)]}, "vary": {"type": "object", "additionalProperties": pair}}
    search = _object({name: _described(name, value) for name, value in search.items()}, [])
    whole["properties"] |= dict.fromkeys(("optimise", "optimize"), _described("optimise", search))
    whole["properties"]["derived"] = _described("derived", {"type": "object", "additionalProperties": text})
    system = whole["properties"]["system"]["properties"]
    system["parts"] = _described("parts", {"type": "object", "additionalProperties": {"type": ["string", "object"]}})
    system["initial_state"]["type"].append("object")
    definitions = {"numbers": {"anyOf": [SCALAR, _list(SCALAR), RANGE]}}
    return {
        "$schema": "http://json-schema.org/draft-07/schema#",
        "title": "hpcheat input",
        **whole,
        "definitions": definitions,
    }


def _spelt(names: list[str]) -> list[str]:
    return names + ["ueV"] * ("µeV" in names) + ["us"] * ("µs" in names)


def _object(properties: Json, required: list[str]) -> Json:
    kind = "object" if required else ["object", "null"]
    return {"type": kind, "properties": properties, "required": required, "additionalProperties": False}


def _list(items: Json) -> Json:
    return {"type": "array", "items": items}


def _described(name: str, value: Json) -> Json:
    return {"description": MEANINGS[name], **value} if name in MEANINGS else value


def _section(section: type[schema.Section], prefix: str) -> Json:
    fields = section.model_fields
    properties = {name: _described(name, _value(field.annotation, prefix + name)) for name, field in fields.items()}
    for name, rule in KEY_RULES.items() if issubclass(section, schema.Density) else ():
        properties[name] = {"description": rule.meaning, **properties[name]}
    properties |= {other: properties[name] for other, name in SPELLINGS.items() if name in properties}
    found = _object(properties, [name for name, field in fields.items() if field.is_required()])
    if section in (schema.Bath, schema.Lead):
        found |= {"type": "object", "oneOf": [{"required": ["temperature"]}, {"required": ["beta"]}]}
    return found


def _value(annotation: Any, path: str) -> Json:
    container, name = get_origin(annotation), path.rpartition(".")[2]
    inner = [kind for kind in (annotation, *get_args(annotation)) if kind in _sections(schema.Section)]
    if container is dict:
        pair = {"type": "array", "minItems": 2, "maxItems": 3}
        each = _section(inner[0], f"{path}.name.") if inner else pair if name == "correlations" else _array(SPIN_NAMES)
        return {"type": "object", "additionalProperties": each}
    if inner:
        one = _section(inner[0], f"{path}.")
        return (
            {"anyOf": [_list(one), one]} if container is list else {"anyOf": [one, SCALAR]} if name == "guess" else one
        )
    if name in ("couplings", "kraus"):
        return _array(())
    if key := units.key(path):
        if key.form == "function":
            return {"type": ["string", "array"], "examples": WORDS.get(name, [])}
        if name == "reset":
            return {"type": ["string", "array", "object"], "examples": list(STATE_NAMES)}
        names = (*STATE_NAMES, EQUILIBRIUM) if name == "initial_state" else SPIN_NAMES + LADDER_NAMES
        return {"allOf": [NUMBERS]} if key.form == "number" else _array(names * (key.form == "matrix"))
    single: Json = {"enum": WORDS[name]} if name in WORDS else SCALAR
    single = {"enum": [True, False, "yes", "no", "on", "off"]} if name in FLAGS else single
    return {"anyOf": [single, _list(single)]}


def _array(names: tuple[str, ...]) -> Json:
    return {"type": ["string", "array"], "examples": list(names)}


def _sections(base: type[schema.Section]) -> list[type[schema.Section]]:
    return [kind for child in base.__subclasses__() for kind in (child, *_sections(child))]
