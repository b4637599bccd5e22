"""The default engine. It computes each result again and again with finer numerics, until the results agree.

bath/        compresses one bath into a small linear system, with the generator drift + s₊ ket + s₋ bra
joint/       joins the baths to the system, as a list of terms
solve/       propagates that in time, or finds its steady state
quantities/  says, for each kind of result, what to solve for and how to judge it
refine/      runs the sequence of refinements, and turns their differences into error bars

Data passes down this list, and imports point up it. `refinement` holds the numerics of one run, and `journal` lets any
loop resume from a checkpoint. docs/method.md derives the equations.
"""
