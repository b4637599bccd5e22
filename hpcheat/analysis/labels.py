"""The words and symbols on a plot."""

from __future__ import annotations

import re
import unicodedata
from contextlib import suppress

from hpcheat.config.grid import COUNTED
from hpcheat.config.settings.parameters import PARAMETERS
from hpcheat.config.study import Study

MOST_FIXED = 6  # parameters that a title names
COUNTED_AS = {"work": ("work rate", "W"), "particles": ("particle current", "N"), "energy": ("energy current", "E")}
SYMBOLS = {
    "alpha": r"$\alpha$",
    "temperature": "$T$",
    "beta": r"$\beta$",
    "cutoff": r"$\omega_c$",
    "gamma": r"$\Gamma$",
    "chemical_potential": r"$\mu$",
    "bias": r"$\omega_0$",
    "tunnelling": r"$\Omega$",
    "dt": r"$\Delta$",
}
LABELS = {
    "t": "time $t$",
    "u": "counting field $u$",
    "q": "heat $Q$",
    "mean": r"mean heat $\langle Q\rangle$",
    "variance": r"variance $\langle\langle Q^2\rangle\rangle$",
    "fdr": r"$\langle\langle Q^2\rangle\rangle\,/\,T\langle Q\rangle$",
    "re": r"Re $\chi(u)$",
    "im": r"Im $\chi(u)$",
    "density": "$P(Q)$",
    "sx": r"$\langle S_x\rangle$",
    "sy": r"$\langle S_y\rangle$",
    "sz": r"$\langle S_z\rangle$",
    "energy_change": r"energy change $\Delta U$",
    "work": r"work $\langle W\rangle$",
    "entropy_change": r"entropy change $\Delta S$ ($k_B$)",
    "entropy_production": r"entropy production $\Sigma$ ($k_B$)",
    "operation_energy": "energy from the operations",
    "information": r"information gained ($k_B$)",
    "waiting_times.t": "time $t$ between two clicks",
    "waiting_times.density": "waiting-time density $w(t)$",
    "noise_spectrum.noise": r"noise of the particle current $S(\omega)$",
    "probability": "probability of the outcome",
    "current": r"heat current $d\langle Q\rangle/dt$",
    "noise": r"noise $d\langle\langle Q^2\rangle\rangle/dt$",
    "power": "power delivered",
    "electrical_power": "electrical power delivered",
    "slowest_rate": "slowest relaxation rate",
    "s": "counting field $s$",
    "exponential_average.value": r"$\langle e^{sQ}\rangle$",
    "theta": r"growth rate $\theta(s)$",
    "large_deviation.current": "heat current $j$",
    "large_deviation.rate": r"rate $I(j)$, with $P \sim e^{-It}$",
    "efficiency_fluctuations.efficiency": r"efficiency $\eta$",
    "efficiency_fluctuations.rate": r"rate $J(\eta)$, with $P \sim e^{-Jt}$",
    "thermal_conductance": "thermal conductance $K$",
    "conductance": "conductance $G$",
    "seebeck": "Seebeck coefficient $S$",
    "zt": "figure of merit $ZT$",
    "omega": r"frequency $\omega$",
    "correlation.re": r"Re $\langle A(t)\,B(0)\rangle$",
    "correlation.im": r"Im $\langle A(t)\,B(0)\rangle$",
    "spectrum.re": r"Re $S(\omega)$",
    "spectrum.im": r"Im $S(\omega)$",
    "heat_spectrum.density": r"heat by mode $d\langle Q\rangle/d\omega$",
    "current_spectrum.density": r"current by mode $dI/d\omega$",
    "populations": r"population $\rho_{nn}$",
    "coherences": r"coherence $|\rho_{mn}|$",
    "protocol": "gap, and switches",
    "drives": "shape",
    "densities": r"spectral density $J(\omega)$",
    "cycle_energy": r"energy change $\Delta U$",
    "cycle_entropy": r"entropy $S$ ($k_B$)",
    "flows": "rate of energy given off",
} | {f"k{n}": rf"cumulant $\langle\langle Q^{n}\rangle\rangle$" for n in range(3, 10)}


def with_unit(label: str, unit: str) -> str:
    return f"{label} ({unit.replace('^-1', '⁻¹')})" if unit else label


def about(label: str, of: str) -> str:
    """A label of the heat, for whatever is counted."""
    if of not in COUNTED_AS:
        return label
    rate, symbol = COUNTED_AS[of]
    return label.replace("heat current", rate).replace("heat", of).replace("Q", symbol)


def literal(text: str) -> str:
    """A user's text, which matplotlib must not read as mathematics."""
    return text.replace("$", r"\$")


def axis_symbol(path: str) -> str:
    parts = path.split(".")
    owner = parts[1] if parts[0] in ("baths", "leads", "dissipators") else ""
    if parts[0] == "parameters":
        return greek(parts[1])
    if path == COUNTED:
        return "counted bath"
    if parts[-1] in SYMBOLS and len(parts) == 2 + bool(owner):
        return SYMBOLS[parts[-1]] + f" ({owner})" * bool(owner)
    return " ".join(parts[1:]).replace("_", " ")


def axis_label(study: Study, path: str) -> str:
    key, symbol = path.rpartition(".")[2], axis_symbol(path)
    word = {"alpha": "coupling", "gamma": "coupling", "beta": "inverse temperature"}.get(key, key.replace("_", " "))
    return with_unit(f"{word} {symbol}" if "$" in symbol else symbol, study.unit_of(path))


def describe(study: Study, index: int, *without: str) -> str:
    places = zip(study.labels.items(), study.position(index), strict=True)
    chosen = {path: labels[k] for (path, labels), k in places if path not in without}
    shown = {path: literal(x) if isinstance(x, str) else f"{x:.4g} {study.unit_of(path)}" for path, x in chosen.items()}
    return ", ".join(f"{axis_symbol(path)} = {text.strip()}" for path, text in shown.items())


def greek(name: str) -> str:
    """A parameter's name with a Greek letter in place of that letter's name: ζ for zeta, and Γ_1 for Gamma_1."""
    letter, rest = match.groups() if (match := re.fullmatch(r"([A-Za-z]+)(.*)", name)) else ("", "")
    case, spelt = "CAPITAL" if letter[:1].isupper() else "SMALL", letter.upper().replace("LAMBDA", "LAMDA")
    with suppress(KeyError):
        return unicodedata.lookup(f"GREEK {case} LETTER {spelt}") + rest
    return name


def context(study: Study, names_the_bath: bool = True) -> str:
    """What all of a study's points share: whose heat is counted, and the parameters that have one value."""
    facts, counted = [], study.settings.get(COUNTED)
    is_one_bath = counted and len(counted.values) == 1 and len(study.bath_names) > 1
    if names_the_bath and counted and is_one_bath and study.counts_only not in ("work", ""):
        facts.append(f"{study.counts_only} into {literal(counted.values[0])}")
    for path, setting in study.settings.items():
        is_fixed = path.startswith(PARAMETERS) and not setting.swept and isinstance(setting.values[0], float)
        if is_fixed and len(facts) <= MOST_FIXED:
            facts.append(f"{axis_symbol(path)} = {setting.values[0]:.4g} {study.unit_of(path)}".strip())
    return ", ".join(facts)
