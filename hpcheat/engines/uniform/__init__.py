"""The default engine. It computes each result at a `rung` of numerics, and climbs until the rungs agree.

bath/        compress one bath into a small linear system: drift + s₊ ket + s₋ bra
joint/       join the baths to the system
solve/       propagate that in time, or find its steady state
quantities/  one file for each kind of result: what to solve for, and how to judge it
refine/      climb the rungs, and turn their differences into error bars

Data passes down this list, and imports point up it. `journal` lets any loop resume from a checkpoint.
"""
