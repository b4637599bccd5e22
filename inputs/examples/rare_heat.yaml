# A heat valve: how rarely the heat through a qubit between two resonators runs backwards, or twice as fast.
system: {bias: 1}
baths:
  cold: {alpha: 0.002, frequency: 1, width: 0.1, temperature: 0.2, coupling: sx}
  hot: {alpha: 0.002, frequency: 1, width: 0.1, temperature: 0.6, coupling: sx}
counting:
  bath: cold
  steady: true
  s: {start: -3.75, stop: 1, step: 0.25}
