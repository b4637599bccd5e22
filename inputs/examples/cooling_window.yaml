# The three-level absorption refrigerator, which cools only while its cold bath is not too cold.
system:
  hamiltonian: ketbra(1, 1, 3) + 3*ketbra(2, 2, 3)
baths:
  cold:
    alpha: 0.005
    cutoff: 4
    temperature: {start: 0.2, stop: 0.9, step: 0.1}
    coupling: ketbra(0, 1, 3) + ketbra(1, 0, 3)
  hot: {alpha: 0.005, cutoff: 4, temperature: 1, coupling: "ketbra(0, 2, 3) + ketbra(2, 0, 3)"}
  work: {alpha: 0.005, cutoff: 4, temperature: [1.5, 4], coupling: "ketbra(1, 2, 3) + ketbra(2, 1, 3)"}
counting: {steady: true}
numerics: {accuracy: 3e-2}
