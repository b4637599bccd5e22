# An Otto engine whose baths take turns: the gap that gives the most power, at each least efficiency.
parameters: {eta: [0.55, 0.6, 0.64, 0.68]}
system:
  bias: 0
  drive:
    - {operator: sz, shape: free, knots: 13, period: 24, between: [0.3, 5], first: 1.5, last: 1.5,
       guess: 1.5 + 0.7*sin(2*pi*t/24)}
baths:
  cold:
    {alpha: 0.03, cutoff: 2, temperature: 0.4, coupling: sx,
     switch: {shape: table, smooth: true, period: 24, table: [[12, 0], [16, 1], [20, 1], [24, 0]]}}
  hot:
    {alpha: 0.03, cutoff: 2, temperature: 3, coupling: sx,
     switch: {shape: table, smooth: true, period: 24, table: [[0, 0], [4, 1], [8, 1], [12, 0]]}}
counting: {steady: true}
optimise:
  maximise: power
  subject_to: [efficiency >= eta]
numerics: {accuracy: 1e-2}
