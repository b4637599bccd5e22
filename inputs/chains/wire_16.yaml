# The heat that a free wire of 16 orbitals gives to one of its two leads. At t = 20 it is 0.484732, with the variance 0.99611.
system:
  parts:
    d: {fermion: true, count: 16}
  hamiltonian: 0.5*sum(dag(destroy(d[i]))*destroy(d[i+1]) + dag(destroy(d[i+1]))*destroy(d[i]), i, 0, 14)
leads:
  left: {gamma: 1, temperature: 1, chemical_potential: 0.8, bandwidth: 4, band_shape: semicircle, centre: 0, coupling: 'destroy(d[0])'}
  right: {gamma: 0.8, temperature: 0.5, chemical_potential: -0.3, bandwidth: 4, band_shape: semicircle, centre: 0, coupling: 'destroy(d[15])'}
counting: {bath: right}
numerics: {accuracy: 0.01}
time: {end: 20, every: 10.0}
