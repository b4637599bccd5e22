"""What an input must have for a kind of result, or a table, to exist. `config.needs` tells whether a study has it."""

from enum import Enum


class Need(Enum):
    """Each value ends the sentence "the table needs …"."""

    TIME = "a time section"
    FIELDS = "counting.u"
    GRID = "counting.u as a uniform range from 0, of at least 8 steps"
    STEADY = "counting.steady"
    EVERY_BATH = "the heat of every bath to be counted: leave out counting.bath"
    OBSERVABLES = "system.observables"
    PAIRS = "system.correlations"
    TWO_OPERATORS = "a pair of operators in system.correlations"
    FREQUENCIES = "counting.frequencies"
    MODES = "heat to be counted, at positive counting.frequencies"
    DRIVE = "a drive, a switch or an operation"
    JOINT = "counting.joint"
    BALANCE = "two undriven reservoirs in equilibrium with each other"
    SEARCH = "an optimise section"
    FREE = "a free shape"
    REAL_FIELDS = "counting.s"
    EFFICIENCIES = "counting.efficiencies"
    MEASUREMENTS = "a measurement with a name in system.operations"
    WAITING = "counting.waiting"
    SPECTRUM = "spectrum to be in counting.spectra"
    HEAT_SPECTRUM = "heat_spectrum to be in counting.spectra"
    CURRENT_SPECTRUM = "current_spectrum to be in counting.spectra"
    NOISE_SPECTRUM = "noise_spectrum to be in counting.spectra"
