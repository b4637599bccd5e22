# The three-level absorption refrigerator, which cools only while its cold bath is not too cold.
system:
  hamiltonian: [[0, 0, 0], [0, 1, 0], [0, 0, 3]]
baths:
  cold:
    {alpha: 0.005, cutoff: 4, temperature: {start: 0.2, stop: 0.9, step: 0.1}, coupling: [[0, 1, 0], [1, 0, 0], [0, 0, 0]]}
  hot: {alpha: 0.005, cutoff: 4, temperature: 1, coupling: [[0, 0, 1], [0, 0, 0], [1, 0, 0]]}
  work: {alpha: 0.005, cutoff: 4, temperature: [1.5, 4], coupling: [[0, 0, 0], [0, 0, 1], [0, 1, 0]]}
counting: {steady: true}
numerics: {accuracy: 3e-2}
