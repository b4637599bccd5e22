# The steady heat through a free wire of 12 orbitals. Its current is 0.0144907, and its noise 0.0312428.
system:
  parts:
    d: {fermion: true, count: 12}
  hamiltonian: 0.5*sum(dag(destroy(d[i]))*destroy(d[i+1]) + dag(destroy(d[i+1]))*destroy(d[i]), i, 0, 10)
leads:
  left: {gamma: 1, temperature: 2, chemical_potential: 0, bandwidth: 4, coupling: 'destroy(d[0])'}
  right: {gamma: 1, temperature: 0.7, chemical_potential: 0, bandwidth: 4, coupling: 'destroy(d[11])'}
counting: {bath: right, steady: true}
numerics: {accuracy: 0.01}
