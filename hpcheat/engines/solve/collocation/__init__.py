"""Solve for the state at many times at once, so that the cost follows how it changes, and not its fastest mode.

The state is a polynomial on each of some `panels`, or a sum of `harmonics`, and obeys the equation at their nodes.
"""
