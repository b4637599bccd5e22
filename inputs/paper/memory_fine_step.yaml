# The fifth error, for which the paper halves the counting field.
system: {bias: 1, tunnelling: 0}
bath: {alpha: 1.5, cutoff: 5, temperature: 1}
time: {end: 5, every: 1}
numerics: {engine: tempo, derivative_step: 0.005, error_bars: false}
