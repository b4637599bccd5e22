"""The search for the best parameters and protocols.

columns      each column of a goal, from the numbers that an engine reads off
reading      those numbers, from an engine's ordinary jobs
memory       everything that has been computed, which is all that a checkpoint holds
landscape    the goal as a function of the unknowns, at numerics that are held fixed
yardstick    how far each unknown must move to matter
box          one run of SciPy's optimisers, within a box
descent      the way down one landscape, from box to box
job          the whole search from one start, through ever finer landscapes
"""
