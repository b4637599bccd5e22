"""The solvers know a backend by its interface alone, so another layout of the same numbers gives the same results."""

import numpy as np
import pytest
from support import THREE_LEVELS, assert_same_tables, doubtful

from hpcheat.engines.backends.base import Backend
from hpcheat.engines.uniform.setup import Setup


def turned(x):
    """Swap the two axes that are a backend's own, and reverse both. That is its own inverse."""
    return np.ascontiguousarray(x.swapaxes(0, 2)[::-1, :, ::-1])


def around(action):
    return lambda x: turned(action(turned(x)))


class TurnedApproximation:
    def __init__(self, inner):
        self.enter, self.leave = around(inner.enter), around(inner.leave)
        self.inverse = lambda *given, **named: around(inner.inverse(*given, **named))


class Turned(Backend):
    """It holds a batch as (element, batch, bath state), with the thermal state last."""

    def __init__(self, inner):
        self._inner, self.importance = inner, turned(inner.importance)
        for name in ("equation", "memory", "is_dense", "bath_states", "matrix_entries", "fastest_rate", "symmetrised"):
            setattr(self, name, getattr(inner, name))

    @property
    def has_sectors(self):
        return self._inner.has_sectors

    def product_state(self, matrices):
        return turned(self._inner.product_state(matrices))

    def form(self, operators):
        return turned(self._inner.form(operators))

    def reduced(self, x):
        return self._inner.reduced(turned(x))

    def overlaps(self, forms):
        read = self._inner.overlaps(turned(forms))
        return lambda x: read(turned(x))

    def multiplied(self, operators, x):
        return turned(self._inner.multiplied(operators, turned(x)))

    def moduli(self, x):
        return around(self._inner.moduli)(x)

    def leaf_action(self, leaf, instant):
        return around(self._inner.leaf_action(leaf, instant))

    def leaf_matrix(self, leaf, instant):
        order = turned(np.arange(self.size).reshape(self._inner.mixed.shape)).ravel()
        return self._inner.leaf_matrix(leaf, instant)[order][:, order]

    def approximation(self, tick):
        return TurnedApproximation(self._inner.approximation(tick))

    def transposed(self):
        return Turned(self._inner.transposed())

    def with_equation(self, equation):
        return Turned(self._inner.with_equation(equation))


WEAK = {"alpha": 0.01, "frequency": 1.5, "width": 1.5, "temperature": 0.7, "coupling": "sx"}
BATHS = {"a": WEAK, "b": WEAK | {"temperature": 2}}
SINE = {"operator": "sz", "amplitude": 0.2, "shape": "sin", "frequency": 0.5}
TIME, PAIRS = {"end": 2, "every": 1}, {"c": ["sp", "sm"]}
CASES = {
    "every kind": {
        "system": {"bias": 1, "correlations": PAIRS},
        "baths": BATHS,
        "time": TIME,
        "counting": {"bath": "a", "steady": True, "joint": True, "u": 1, "s": 0.1, "frequencies": [0.5, 1]},
    },
    "harmonics": {
        "system": {"bias": 1, "drive": SINE, "correlations": PAIRS},
        "bath": WEAK,
        "time": TIME,
        "counting": {"steady": True, "u": 1},
    },
    "panels": {
        "system": {"bias": 1},
        "baths": BATHS | {"a": WEAK | {"switch": {"shape": "sin", "frequency": 0.1}}},
        "counting": {"bath": "a", "steady": True},
    },
    "equilibrium": {
        "system": {"hamiltonian": THREE_LEVELS, "initial_state": "equilibrium", "drive": SINE},
        "bath": WEAK | {"coupling": "sz"},
        "time": TIME,
        "counting": {"of": "work", "u": 1},
    },
}


@pytest.mark.parametrize("name", CASES)
def test_another_layout_gives_the_same_tables(monkeypatch, name):
    settings = CASES[name] | {"numerics": {"accuracy": 0.02, "error_bars": False}}
    usual, joined, made = doubtful(settings), Setup._joined, []
    monkeypatch.setattr(Setup, "_joined", lambda *given: made.append(Turned(joined(*given))) or made[-1])
    assert_same_tables(doubtful(settings), usual, tolerance=2e-3, bars=False)
    assert made
