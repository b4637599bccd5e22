"""What holds a joint state, and applies the operators of `algebra` to it.

`base` is all that the solvers know. `pruned` implements it on the joint states of `space`, and the other files serve
that one.
"""
