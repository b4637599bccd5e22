# An Otto engine: a qubit whose gap is wide on the hot bath and narrow on the cold one, as the hot contact is tightened.
system:
  bias: 1
  drive: [{operator: sz, amplitude: 0.8, shape: table, smooth: true, period: 24, table: [[0, 0], [1, 1], [12, 1], [13, 0]]}]
baths:
  cold:
    {alpha: 0.08, cutoff: 1.5, temperature: 0.3, coupling: sx,
     switch: {shape: table, smooth: true, period: 24, table: [[13, 0], [16, 1], [21, 1], [24, 0]]}}
  hot:
    {alpha: [0.005, 0.01, 0.02, 0.04, 0.08, 0.15, 0.25], cutoff: 1.5, temperature: 3, coupling: sx,
     switch: {shape: table, smooth: true, period: 24, table: [[1, 0], [4, 1], [9, 1], [12, 0]]}}
counting: {steady: true}
numerics: {accuracy: 1e-2}
