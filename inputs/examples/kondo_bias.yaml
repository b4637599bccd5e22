# The heat that a bias drives out of a Kondo dot, and its noise.
parameters: {V: [1, 1.5, 2, 2.5, 3, 4]}
system:
  parts: {up: fermion, dn: fermion}
  hamiltonian: -2*(number(up) + number(dn)) + 4*number(up)*number(dn)
leads:
  left: {gamma: 1, temperature: 0.2, chemical_potential: V/2, couplings: [destroy(up), destroy(dn)]}
  right: {gamma: 1, temperature: 0.2, chemical_potential: -V/2, couplings: [destroy(up), destroy(dn)]}
counting: {steady: true, bath: right}
numerics: {accuracy: 3e-2, max_memory: 8 GB}
