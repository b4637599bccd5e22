# What the hard cut at KΔ = 5 does to later times.
system: {bias: 1, tunnelling: 0}
bath: {alpha: 0.1, cutoff: 5, temperature: 1}
time: {end: 20, every: 2.5}
numerics: {engine: tempo, error_bars: false}
