"""What an input uses, and which pairs of such features an input can have at all."""

from __future__ import annotations

from itertools import combinations, product

from trial.columns import Question
from trial.drawing import IN_TIME, STEADY

COUNTS = tuple(f"count of {name}" for name in ("heat", "energy", "particles", "work"))
TABLES = tuple(f"table {name}" for name in dict.fromkeys((*STEADY, *IN_TIME, "optimum")))
NUMBERS = ("one reservoir", "two reservoirs", "three or four reservoirs")
LEADS = ("wide lead", "lorentzian lead", "lead with edges")
BATHS = ("plain bath", "rotating wave", "dissipator")
OF_H = ("interaction", "pairing", "degeneracy")
IN_TIME_TOO = ("Lindblad term", "drive", "switch", "operation")
NO_LEAD = "fermions without a lead"
FEATURES = (
    *COUNTS,
    *TABLES,
    *NUMBERS,
    *LEADS,
    *BATHS,
    *OF_H,
    *IN_TIME_TOO,
    "shared operator",
    "several couplings",
    NO_LEAD,
)

# The pairs that no input has, each for the reason beside it.
IMPOSSIBLE = [
    *(pair for group in (COUNTS, TABLES, NUMBERS) for pair in combinations(group, 2)),  # a draw has one of each
    *product(["one reservoir"], ["shared operator"]),
    *product([NO_LEAD], LEADS),
    *product(["table machine"], COUNTS[1:]),  # which counts every heat
    *product(["table response", "table efficiency"], [NUMBERS[0], NUMBERS[2], "Lindblad term"]),
    *product(["table response"], ["dissipator"]),
    *product(["table response", "table noise_spectrum"], ["drive", "switch", "operation", "count of work"]),
    *product(["table noise_spectrum"], COUNTS[:2]),
    *product(["count of work"], ["Lindblad term", "table current_spectrum", "table heat_spectrum"]),
]
ALLOWED = {frozenset(pair) for pair in combinations(FEATURES, 2)} - set(map(frozenset, IMPOSSIBLE))
RARE = sorted((pair for pair in ALLOWED if pair & {*TABLES, "count of work"}), key=sorted)  # which chance would miss
# This one is drawn too, but has no value to judge: baths alone conserve the parity, so the steady state is not unique.
JUDGEABLE = ALLOWED - {frozenset({NO_LEAD, "table response"})}


def of(question: Question, table: str) -> frozenset[str]:
    machine = question.machine
    reservoirs, operators = machine.reservoirs, [own.text for each in machine.reservoirs for own in each.operators]
    names = {f"table {table}", f"count of {question.counting.get('of', 'heat')}", NUMBERS[min(len(reservoirs), 3) - 1]}
    for own in reservoirs:
        shape = own.keys.get("band_shape", "wide" if "gamma" in own.keys else "table")
        lead = f"{shape} lead" if shape in ("wide", "lorentzian") else "lead with edges"
        names.add({"bath": "plain bath", "rotating": "rotating wave", "lead": lead}.get(own.kind, own.kind))
    others = {
        "Lindblad term": machine.jumps,
        "drive": machine.drives,
        "operation": machine.operations,
        NO_LEAD: "fermion" in machine.parts.values() and all(own.kind != "lead" for own in reservoirs),
        "switch": any("switch" in own.keys for own in reservoirs),
        "shared operator": len(set(operators)) < len(operators),
        "several couplings": any(own.operators[1:] for own in reservoirs),
    }
    return frozenset(names | machine.traits | {name for name, is_there in others.items() if is_there})


def pairs(features: frozenset[str]) -> set[frozenset[str]]:
    return set(map(frozenset, combinations(features, 2)))
