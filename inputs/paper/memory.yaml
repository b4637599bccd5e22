# Figure 11, and four of the errors that the paper quotes: its own algorithm against the memory depth.
system: {bias: 1, tunnelling: 0}
bath: {alpha: [0.1, 1.5], cutoff: 5, temperature: [0.1, 1, 5]}
time: {end: 5, every: 1}
numerics: {engine: tempo, memory_steps: [25, 50, 100, 200, 300, 500], error_bars: false}
