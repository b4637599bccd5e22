"""The equation of the system and its reservoirs, as expressions that do not depend on how a state is held.

functional    one compressed reservoir, as a few matrices
terms         one term of the equation: a matrix of a reservoir, and operators to the left and right of the system's
operators     sums and products of terms, which stay unevaluated
series        Taylor series in any number of counting fields
equation      the generator L(t), term by term
counting      the map from L to the series L(v), with its two parts `quanta` and `delay`
evaluation    the order in which an expression is worked out
polynomials   the same expressions as matrices and linear forms, which are polynomials in the controls
"""
