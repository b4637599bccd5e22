# Two dots in series, whose coherence makes the current more regular than any classical machine's can be.
parameters:
  hopping: [0.02, 0.065, 0.2]
  V: {start: 0.5, stop: 6.5, step: 0.75}
system:
  parts: {a: fermion, b: fermion}
  hamiltonian: hopping*(dag(destroy(a))*destroy(b) + dag(destroy(b))*destroy(a))
leads:
  left: {gamma: 0.1, temperature: 1, chemical_potential: V/2, coupling: destroy(a)}
  right: {gamma: 0.1, temperature: 1, chemical_potential: -V/2, coupling: destroy(b)}
counting: {bath: right, of: particles, steady: true}
