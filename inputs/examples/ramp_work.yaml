# The work of a fast ramp of the bias from 0 to 3, and of its reverse, each from equilibrium with the bath.
system:
  tunnelling: 1
  initial_state: equilibrium
  drive: [{operator: sz, amplitude: 3, shape: table, table: [[[0, 0], [1, 1]], [[0, 1], [1, 0]]]}]
bath: {alpha: 0.2, cutoff: 2, temperature: 1}
time: {end: 1, every: 1}
counting: {of: work, u: {start: 0, stop: 20, step: 0.25}}
