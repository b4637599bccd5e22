"""Propagate the system and its reservoirs, or find their steady state. Any backend will do.

motion        binds a counting to a backend: the equation of a whole series
runner        carries out a schedule, with the `propagators`
over_time     the runs from t = 0: for the cumulants, and for χ at any u
linear/       solves linear equations in the generator
collocation/  solves for the state at many times at once
states/       finds the steady state, the limit cycle, the leading eigenvalue and the Gibbs state
spectra/      gives two-time correlations and their Fourier transforms
pace          the rules by which one method is preferred to another. They change no result
"""
