"""Find the states that do not depend on a start: the steady state, the limit cycle and the Gibbs state."""
