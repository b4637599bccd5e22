"""Results that cannot be physical. Each function says why, or nothing."""

from __future__ import annotations

import numpy as np

from hpcheat.arrays import Array

GROSS = 0.02  # a trace, modulus or probability this far out of bounds marks a run as garbage


def chi_fault(chi: Array, trace_error: float) -> str:
    if not np.isfinite(chi).all():
        return "χ is not finite"
    if not trace_error <= GROSS:
        return "the trace is not conserved"
    return "|χ| exceeds 1" if np.any(abs(chi) > 1 + GROSS) else ""


def state_fault(states: Array) -> str:
    is_positive = np.isfinite(states).all() and np.linalg.eigvalsh(states).min() >= -GROSS
    return "" if is_positive else "the state is not positive"
