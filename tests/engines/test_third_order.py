"""The noise of a lead's heat beside another lead on its orbital, which needs the states of three quanta."""

import numpy as np
import pytest
from support import doubtful, quietly
from trial.columns import Question
from trial.keldysh import Keldysh
from trial.machine import Machine, Reservoir, lowering_operators

DOT, DOTS = {"d": "fermion"}, {"d": "fermion", "e": "fermion"}
(level,), (d, e) = lowering_operators(DOT).values(), lowering_operators(DOTS).values()


def lead(name, operator, gamma, temperature, potential, **band):
    keys = {"gamma": gamma, "temperature": temperature, "chemical_potential": potential}
    return Reservoir(name, "lead", keys | band, [operator])


def solved(machine, is_joint, **numerics):
    """Return whether the gate's noise has converged, its distance from the right one, its bar, and the right one."""
    question = Question(machine, {"steady": True, "bath": "gate", "joint": is_joint}, np.empty(0))
    results, right = doubtful(question.settings(), numerics=numerics), Keldysh(machine).rates(question.count, 2)[1]
    is_converged = quietly(results.table, "numerics").converged.sel(slot="steady_covariance" if is_joint else "steady")
    if is_joint:
        row = quietly(results.table, "steady_covariance").sel(first="heat_gate", second="heat_gate")
        return is_converged, abs(row.covariance - right), row.error, right
    row = quietly(results.table, "steady")
    return is_converged, abs(row.noise - right), row.noise_error, right


@pytest.mark.parametrize("is_joint", [False, True])
def test_as_a_delay_beside_a_band_whose_edges_have_the_heaviest_modes(is_joint):
    leads = [
        lead("bulk", level, 0.04, 0.7, 0.0, band_shape="hard", bandwidth=6),
        lead("gate", level, 5e-5, 0.01, 0.67, band_shape="lorentzian", bandwidth=9),
    ]
    machine = Machine(DOT, 0.78 * (level.dag @ level), leads, None)
    is_converged, error, bar, right = solved(machine, is_joint, accuracy=0.04)
    assert is_converged and error <= bar < 0.04 * right


@pytest.mark.long
def test_within_a_window_so_wide_that_several_refinements_lack_the_same_term():
    """A jump empties the deep level now and then. The budget ends the refinements before that term has come."""
    hamiltonian = -0.529 * (d.dag @ d) + -53.5 * (e.dag @ e) + (0.128 * (d.dag @ e)).plus_dag
    leads = [Reservoir("bulk", "lead", {"gamma": 0.156, "temperature": 0.8, "chemical_potential": 0.3}, [d, e])]
    leads.append(lead("gate", e, 0.0164, 0.125, -0.3))
    machine = Machine(DOTS, hamiltonian, leads, None, [(0.35, d)])
    is_converged, error, bar, _ = solved(machine, False, accuracy=0.02, max_bond=140)
    assert not is_converged and error <= bar
