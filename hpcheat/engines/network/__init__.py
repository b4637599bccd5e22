"""The joint state of a chain as a matrix product, for systems whose whole matrix is too large to hold.

state        the tensors, and how a gate on several of them is applied and compressed
node         one node with its reservoirs: its equation and its counting are those of `algebra`, on a `Pruned` space
links        the terms of H that join nodes, as gates and as means
stepping     one Trotter step of the whole, and what is read off it
relaxation   the steady state, by running until it has settled
quantities   the cumulants and the steady state, as `refine` asks for them
pace         the bond, the step and the field of each refinement, and when a network is the cheaper
"""
