"""Every key of the input, with its kind of value and its default."""

from __future__ import annotations

import re
from collections.abc import Callable, Collection
from dataclasses import replace
from typing import Annotated, Any

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    PlainValidator,
    create_model,
    model_validator,
)

from hpcheat.config import limits
from hpcheat.config.expressions.comparison import OUTCOME_NAME, condition
from hpcheat.config.expressions.formula import Formula
from hpcheat.config.points import state_functions
from hpcheat.config.settings import tables, values
from hpcheat.config.settings.values import Setting
from hpcheat.config.text import scalars
from hpcheat.engines.registry import ENGINES
from hpcheat.model.lead import BAND_SHAPES
from hpcheat.model.operators import EQUILIBRIUM, LADDER_NAMES, SPIN_NAMES, STATE_NAMES
from hpcheat.model.spectral import KEY_RULES, KeyRule

COUNTABLE = ("heat", "work", "particles", "energy")
SPECTRA = ("spectrum", "heat_spectrum", "current_spectrum", "noise_spectrum")  # all but the last by default
SHAPE_SPELLINGS = {"sine": "sin", "cosine": "cos", "pulse": "gaussian"}
SHAPE_KEYS = {  # what each shape of a drive needs, and what else it takes
    "sin": ({"frequency"}, {"phase"}),
    "cos": ({"frequency"}, {"phase"}),
    "ramp": ({"stop"}, {"start", "smooth"}),
    "gaussian": ({"centre", "width"}, set[str]()),
    "table": ({"table"}, {"smooth"}),
    "free": ({"knots", "between"}, {"first", "last", "guess", "smooth"}),
}


def _parsed(item: Any, parse: Callable[..., Any], *arguments: Any) -> Any:
    """A formula is parsed in the same way, once it has a value."""
    return replace(item, rule=parse.__name__) if isinstance(item, Formula) else parse(item, *arguments)


def sweep(parse: Callable[..., Any], *arguments: Any) -> PlainValidator:
    """A value, or a list or range of them."""
    return PlainValidator(
        lambda typed: values.setting(typed, lambda x: _parsed(x, parse, *arguments), isinstance(typed, list | dict))
    )


def arrays(names: Collection[str], is_axis: Callable[[Any], bool] = values.lists_arrays) -> PlainValidator:
    def validate(typed: Any, info: Any) -> Setting:
        return values.setting(typed, lambda item: values.array(item, info.context, names), is_axis(typed))

    return PlainValidator(validate)


def _observable(typed: Any, info: Any) -> Setting:
    return Setting((typed.strip(),)) if state_functions.is_one(typed) else arrays(SPIN_NAMES).func(typed, info)  # type: ignore[call-arg]


def two_columns(parse: Callable[..., Any]) -> PlainValidator:
    """It follows the `columns` of its section, which are then spent."""

    def validate(typed: Any, info: Any) -> Setting:
        chosen = info.data.get("columns")
        found = values.setting(typed, lambda x: _parsed(x, parse, info.context, chosen), values.lists_arrays(typed))
        if chosen and any(isinstance(value, Formula) for value in found.values):
            raise ValueError("uses parameters, and so cannot go with columns. Give just its two columns.")
        return found

    return PlainValidator(validate)


def _places(typed: Any, parse: Callable[[Any], float]) -> Setting:
    """One value, although it is a list."""
    listed = typed if isinstance(typed, list) else [typed]
    if len(listed) > limits.PLACES:
        raise ValueError(f"has {len(listed):,} values, past the limit of {limits.PLACES:,}. Give a table.")
    return Setting((tuple(sorted({parse(item) for item in listed})),))


def _function(typed: Any) -> Any:
    if not callable(typed):
        raise ValueError(f"is {scalars.shown(typed)}. Give a formula in omega or, from Python, a function.")
    return typed


def _shape(typed: Any) -> Any:
    return typed if callable(typed) else SHAPE_SPELLINGS.get(scalars.name(typed)) or scalars.word(typed, SHAPE_KEYS)


def _orders(typed: Any) -> int:
    return 0 if str(typed).strip() in ("0", "0.0") else scalars.count(typed, limits.ORDER)


def _outcome_name(typed: Any) -> str:
    if not re.fullmatch(OUTCOME_NAME, name := scalars.name(typed)):
        raise ValueError(f"is {scalars.shown(typed)}. Use up to 40 letters, digits and _, and start with a letter.")
    return name


def _condition(typed: Any) -> str:
    return str(condition(typed))


def _spectra(typed: Any) -> Setting:
    """One value, although it is a list."""
    return Setting(
        (tuple(sorted({scalars.word(item, SPECTRA) for item in (typed if isinstance(typed, list) else [typed])})),)
    )


def two_items(remedy: str, most: int = 2) -> BeforeValidator:
    def validate(typed: Any) -> Any:
        if not isinstance(typed, list) or not 2 <= len(typed) <= most:
            given = f"has {len(typed)} item{'s' * (len(typed) != 1)}" if isinstance(typed, list) else "is not a list"
            raise ValueError(f"{given}. {remedy}")
        return typed

    return BeforeValidator(validate)


def _named(typed: Any) -> Any:
    for name in typed if isinstance(typed, dict) else ():
        if not re.fullmatch(r"\w[\w -]{0,39}(\[\d+\])?", name):
            raise ValueError(f"has the name {scalars.shown(name)}. Use up to 40 letters, digits, _, - and spaces.")
    return typed


Real = Annotated[Setting, sweep(scalars.real)]
NonNegative = Annotated[Setting, sweep(scalars.non_negative)]
Positive = Annotated[Setting, sweep(scalars.positive)]
Flag = Annotated[Setting, PlainValidator(lambda typed: Setting((scalars.flag(typed),)))]  # which is never an axis
Operator = Annotated[Setting, arrays(SPIN_NAMES)]
AnyOperator = Annotated[Setting, arrays(SPIN_NAMES + LADDER_NAMES)]
Pair = Annotated[
    list[AnyOperator],
    two_items("Give two operators, as in [sp, sm] for ⟨S₊(t) S₋(0)⟩, or three for ⟨A(0) B(t) C(0)⟩.", 3),
]
When = Annotated[Setting, sweep(_condition)]
Columns = Annotated[tables.Columns, PlainValidator(tables.columns)]
OneOrMore = BeforeValidator(lambda typed: [typed] if isinstance(typed, dict) else typed or [])
Named = BeforeValidator(_named)


def default(value: Any) -> Any:
    """A default is validated like a typed value, so its type is not yet the field's."""
    return value


class UnknownKey(ValueError):
    def __init__(self, key: str, choices: list[str]):
        self.key, self.choices = key, choices


class Section(BaseModel):
    model_config = ConfigDict(validate_default=True, arbitrary_types_allowed=True, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, typed: Any) -> Any:
        if not isinstance(typed, dict | None):
            example = next(iter(cls.model_fields))
            raise ValueError(f"is {scalars.shown(typed)}, but must hold keys, such as `{example}: …`.")
        for key in typed or ():
            if key not in cls.model_fields:
                raise UnknownKey(key, list(cls.model_fields))
        if typed and "columns" in typed and "table" not in typed:
            raise ValueError("has columns, but no table to take them from. Remove them.")
        return {
            key: "" if value is None and key in ("bias", "tunnelling") else value
            for key, value in (typed or {}).items()
        }


class GivenShape(Section):
    shape: Annotated[Setting, sweep(_shape)]
    frequency: Real | None = None
    phase: Real | None = None
    start: Real | None = None
    stop: Real | None = None
    centre: Real | None = None
    width: Positive | None = None
    columns: Columns | None = None
    table: Annotated[Setting, two_columns(tables.protocol)] | None = None
    points: Annotated[Setting, PlainValidator(lambda typed: _places(typed, scalars.real))] | None = None
    period: Positive | None = None
    smooth: Annotated[Setting, sweep(scalars.flag)] | None = None


class Guess(GivenShape):
    amplitude: Real | None = None


class Shape(GivenShape):
    knots: Annotated[Setting, sweep(scalars.count, limits.KNOTS)] | None = None
    between: Annotated[list[Real], two_items("Give the lowest and the highest value, as in [0, 1].")] | None = None
    first: Real | None = None
    last: Real | None = None
    guess: Guess | None = None


class Scaled(Section):
    operator: Operator
    amplitude: Real = default(1)


IF: dict[str, Any] = {"if": (When | None, None)}  # which Python does not allow as the name of a field
Conditional: Any = create_model("Conditional", __base__=Section, **IF)


class Drive(Conditional, Shape, Scaled):
    pass


class Operation(Conditional):
    at: NonNegative
    period: Positive | None = None
    apply: AnyOperator | None = None
    measure: Operator | None = None
    kraus: list[AnyOperator] = []  # noqa: RUF012 (pydantic copies a default)
    reset: Annotated[Setting, arrays(STATE_NAMES, values.lists_states)] | None = None
    name: Annotated[Setting, PlainValidator(lambda typed: Setting((_outcome_name(typed),)))] | None = None


class Jump(Section):
    operator: AnyOperator
    rate: NonNegative = default(1)


class System(Section):
    bias: Real | None = None
    tunnelling: Real | None = None
    hamiltonian: Operator | None = None
    initial_state: Annotated[Setting, arrays((*STATE_NAMES, EQUILIBRIUM), values.lists_states)] = default("up")
    drive: Annotated[list[Drive], OneOrMore] = []
    lindblad: Annotated[list[Jump], OneOrMore] = []
    operations: Annotated[list[Operation], OneOrMore] = []
    observables: Annotated[dict[str, Annotated[Setting, PlainValidator(_observable)]], Named] = {}
    correlations: Annotated[dict[str, Pair], Named] = {}


def _of_a_closed_form(rule: KeyRule) -> Any:
    parser = sweep(scalars.word, rule.choices) if rule.choices else sweep(getattr(scalars, rule.rule))
    return Annotated[Setting, parser] | None, None


ClosedForms: Any = create_model(
    "ClosedForms", __base__=Section, **{name: _of_a_closed_form(rule) for name, rule in KEY_RULES.items()}
)


class Density(ClosedForms):
    reorganisation_energy: NonNegative | None = None
    rate: NonNegative | None = None
    at: Positive | None = None
    strength: NonNegative | None = None
    quality: Positive | None = None
    columns: Columns | None = None
    table: Annotated[Setting, two_columns(tables.spectrum)] | None = None
    function: Annotated[Setting, sweep(_function)] | None = None
    points: Annotated[Setting, PlainValidator(lambda typed: _places(typed, scalars.positive))] | None = None


class Bath(Density):
    terms: Annotated[list[Density], OneOrMore] = []  # noqa: RUF012 (pydantic copies a default)
    temperature: NonNegative | None = None
    beta: Positive | None = None
    coupling: AnyOperator | None = default("sz")
    couplings: list[AnyOperator] = []  # noqa: RUF012
    switch: Shape | None = None
    rotating_wave: Annotated[Setting, sweep(scalars.flag)] | None = None


class Lead(Section):
    gamma: NonNegative | None = None
    bandwidth: Positive | None = None
    band_shape: Annotated[Setting, sweep(scalars.word, BAND_SHAPES)] | None = None
    centre: Real | None = None
    columns: Columns | None = None
    table: Annotated[Setting, two_columns(tables.band)] | None = None
    temperature: NonNegative | None = None
    beta: Positive | None = None
    chemical_potential: Real | None = None
    coupling: AnyOperator | None = None
    couplings: list[AnyOperator] = []
    switch: Shape | None = None


class Dissipator(Section):
    coupling: AnyOperator | None = None
    couplings: list[AnyOperator] = []
    rate: NonNegative
    energy: Real | None = None
    occupation: NonNegative | None = None
    temperature: NonNegative | None = None
    beta: Positive | None = None
    chemical_potential: Real | None = None
    switch: Shape | None = None


class Time(Section):
    end: Positive
    every: Positive | None = None


class Counting(Section):
    bath: Annotated[Setting, sweep(scalars.name)] | None = None
    of: Annotated[Setting, sweep(scalars.word, COUNTABLE)] | None = None
    cumulants: Annotated[Setting, sweep(_orders)] = default(2)
    u: Real | None = None
    frequencies: Real | None = None
    steady: Flag = default(False)
    joint: Flag | None = None
    s: Real | None = None
    efficiencies: Real | None = None
    waiting: Flag | None = None
    spectra: Annotated[Setting, PlainValidator(_spectra)] | None = None
    given: When | None = None


class Numerics(Section):
    engine: Annotated[Setting, sweep(scalars.word, ENGINES)] = default("uniform")
    accuracy: Annotated[Setting, sweep(scalars.between, 1e-10, 0.5)] = default(1e-3)
    dt: Positive | None = None
    memory_steps: Annotated[Setting, sweep(scalars.count, limits.MEMORY_STEPS)] | None = None
    memory_time: Positive | None = None
    precision: Annotated[Setting, sweep(scalars.between, 10, 160)] | None = None
    derivative_step: Positive | None = None
    max_bond: Annotated[Setting, sweep(scalars.count, limits.BOND)] = default(500)
    max_memory: Annotated[Setting, sweep(scalars.byte_count)] = default("2 GB")
    error_bars: Annotated[Setting, sweep(scalars.flag)] = default(True)
    lamb_shift: Annotated[Setting, sweep(scalars.flag)] | None = None
    network: Annotated[Setting, sweep(scalars.flag)] | None = None


class Input(Section):
    system: System
    bath: Bath | None = None
    baths: Annotated[dict[str, Bath], Named] = {}
    leads: Annotated[dict[str, Lead], Named] = {}
    dissipators: Annotated[dict[str, Dissipator], Named] = {}
    time: Time | None = None
    counting: Counting = default({})
    numerics: Numerics = default({})
