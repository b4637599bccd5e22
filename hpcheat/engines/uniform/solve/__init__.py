"""Propagate the system and its baths, or find their steady state.

propagators/  take one joint state, or a series in u, through time
delayed/      give χ(u) at any u, by running the ket and the bra on clocks that are u apart
linear/       solve linear equations in the generator
states/       find the steady state, the limit cycle and the Gibbs state
spectra/      give two-time correlations and their Fourier transforms

Each method is one class, with its equation at its head. Where there are several, a function `choose…` picks one.
"""
