"""A user's Python function, as one call of hpcheat sees it."""

from __future__ import annotations

import numbers
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from hpcheat.config.points.view import SettingError

ROUNDING = 1e-12  # an imaginary part below this share of the real one is rounding, and is dropped


@dataclass(frozen=True, eq=False)
class UserFunction:
    """A real function of one number. It raises a SettingError that says why, wherever the user's is not one.

    It equals only itself, and every reading of an input makes new ones. So nothing that was cached for a function in
    an earlier call is found again, after a global or an attribute behind that function has changed.
    """

    function: Callable[[float], Any]
    path: str  # of the first key that has it

    def __call__(self, x: float) -> float:
        try:
            return self._real(self.function(x))
        except TypeError as error:
            remedy = "Give a function of one number, such as `lambda t: f(t, args)`"
            raise SettingError(self.path, f"cannot be called with {x:g} alone ({error}). {remedy}.") from error
        except (ValueError, ArithmeticError) as error:
            raise SettingError(self.path, f"cannot be used at {x:g}: {error}.") from error

    @staticmethod
    def _real(value: Any) -> float:
        if isinstance(value, float):
            return value
        if isinstance(value, np.ndarray | np.generic) and value.size == 1:
            value = value.item()
        if not isinstance(value, numbers.Number):
            raise ValueError(f"it gives a {type(value).__name__}, where one real number is needed")
        number = complex(value)  # type: ignore[call-overload]
        if abs(number.imag) > ROUNDING * abs(number.real):
            remedy = "Give its real and its imaginary part as two terms, each with a Hermitian operator"
            raise ValueError(f"it gives the complex value {number:.3g}. {remedy}")
        return float(number.real)
