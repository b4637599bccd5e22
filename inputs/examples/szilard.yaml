# A Szilard engine. The demon measures a qubit without a gap, lifts the empty level for free, and lowers it slowly.
parameters: {cycle: 40, gap: 3}
system:
  bias: 0
  operations:
    - {at: 0, period: cycle, measure: sz, name: m}
    - {at: 0, period: cycle, apply: 2*sx, if: m > 0}
  drive: [{operator: sz + 0.5, amplitude: gap, shape: table, period: cycle, table: [[0, 0], [0, 1], [cycle, 0]]}]
bath: {alpha: [0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2], cutoff: 2, temperature: 1, coupling: sx}
counting: {steady: true}
numerics: {accuracy: 1e-2}
