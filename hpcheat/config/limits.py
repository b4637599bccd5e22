"""What an input may ask for. Each limit is far above real use, and is checked before the work that it bounds."""

INPUT_BYTES = 1_000_000
DATA_BYTES = 10_000_000  # of a matrix or table file
NESTING = 20
VALUES = 100_000  # in an input, with its aliases expanded
EXPRESSION = 4000  # characters
PARAMETERS = 100
AXES = 20
AXIS_LENGTH = 100_000  # also of `counting.u`
POINTS = 1_000_000
RESULTS = 20_000_000  # points × values of u
OUTPUT_TIMES = 1_000_000
STORED_TIMES = 1_000_000_000  # points × the output times of all points, which is a terabyte
BRIEFEST = 1e-10  # pulse, as a share of the run; its edges are then still placed to 1e-6 of its width
STEPS = 100_000_000
PHASE = 1e13  # of the fastest frequency over a run that takes no steps; rounding then leaves three digits
MEMORY_STEPS = 1_000_000
DIMENSION = 256
TABLE_ROWS = 20_000
TABLE_NUMBERS = 200_000
PLACES = 1000  # in the `points` of a function
ORDER = 8
BOND = 10_000
MAGNITUDE = 1e30  # and its inverse: the eighth cumulant then stays within floating point
