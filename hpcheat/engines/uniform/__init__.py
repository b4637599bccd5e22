"""The default engine: each reservoir is compressed into a small linear system, the same at every time.

    bath/    makes that system, with the generator drift + s₊ ket + s₋ bra
    pace/    chooses its size and its scales. Those rules decide how fast the refinements converge, and not to what
    setup    joins the reservoirs of one refinement to the system, within the budget

docs/method.md derives the equations.
"""
