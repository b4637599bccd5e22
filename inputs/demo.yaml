# The spin-boson model at weak and intermediate coupling, from cold to hot.
system:                       # H = bias Sz + tunnelling Sx
  bias: 0
  tunnelling: 1
  initial_state: up
bath:                         # J(ω) = 2 alpha ω exp(−ω/cutoff), coupled through Sz
  alpha: [0.1, 0.5]
  cutoff: 5
  temperature: [0.2, 1, 5]
time: {end: 6, every: 0.05}
counting:
  cumulants: 4
  u: {start: 0, stop: 10, step: 0.0625}
