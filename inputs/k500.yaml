# The paper's algorithm at the paper's settings, run past its memory of KΔ = 5.
system: {bias: 0, tunnelling: 1, initial_state: up}
bath:
  alpha: [0.05, 0.1]
  cutoff: 5
  temperature: [1, 5]
time: {end: 5.5, every: 0.5}
counting:
  cumulants: 2
  u: [0.01, 0.1]
numerics: {engine: tempo, dt: 0.01, memory_steps: 500, precision: 100, derivative_step: 0.01, error_bars: false}
