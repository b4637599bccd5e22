"""Readouts with their gradients by the knots of the free shapes, at a cost that does not grow with their number.

The numerics are held fixed, and the gradient is the exact one of that discrete calculation.

equation     the series of all that is counted, as a polynomial in the controls
mesh         fixed steps in time, and the controls on them as linear maps of the knots
steps        Runge-Kutta steps forwards, and their adjoint backwards
protocol     the readouts of a run through time, or of a limit cycle
"""
