# The Otto engine of Boettcher, Hartmann, Beyer and Strunz, whose HOPS data are in vale981/HOPSFlow-Paper.
system:
  hamiltonian: [[1, 0], [0, 0]]
  initial_state: ground
  drive:
    - {operator: [[1, 0], [0, 0]], shape: table, smooth: true, period: 60, table: [[0, 0], [3.6, 1], [30, 1], [33.6, 0]]}
baths:
  cold:
    {alpha: 0.26185, cutoff: 1, temperature: 0.5, coupling: sx,
     switch: {shape: table, smooth: true, period: 60, table: [[33.6, 0], [37.2, 1], [56.4, 1], [60, 0]]}}
  hot:
    {alpha: 0.16195, cutoff: 1, temperature: 4, coupling: sx,
     switch: {shape: table, smooth: true, period: 60, table: [[3.6, 0], [7.2, 1], [26.4, 1], [30, 0]]}}
time: {end: 180, every: 60}
counting: {steady: true}
