# Erasing a qubit in a short time: with the least heat (w = 0), and with the least variance of the heat (w = 1).
parameters: {w: [0, 1]}
system:
  bias: 0
  initial_state: mixed
  drive: [{operator: sz, shape: free, knots: 11, between: [0, 10], first: 0, guess: t}]
  observables: {excited: "ketbra(0, 0, 2)"}
bath:
  {alpha: 0.06, cutoff: 5, temperature: 1, coupling: sx,
   switch: {shape: free, knots: 11, between: [0, 1], guess: 0.8}}
time: {end: 5, every: 0.25}
optimise:
  minimise: (1 - w)*mean + w*variance
  subject_to: [excited <= 0.15]
