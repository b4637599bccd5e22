# Figure 10, lower panel: χ(u) of the spin-boson model.
system: {bias: 0, tunnelling: 1, initial_state: up}
bath: {alpha: 0.1, cutoff: 5, temperature: 1}
time: {end: [1, 10]}
counting:
  u: {start: 0, stop: 20, step: 0.2}
