# The Kondo effect: as the dot cools, its conductance, which is noise / 2T, rises towards 2e²/h. The half-width is 1.
parameters: {U: [4, 8], T: [0.03, 0.05, 0.1, 0.2, 0.4, 0.8, 1.6, 3.2, 6.4]}
system:
  parts: {up: fermion, dn: fermion}
  hamiltonian: -U/2*(number(up) + number(dn)) + U*number(up)*number(dn)
leads:
  left: {gamma: 1, temperature: T, couplings: [destroy(up), destroy(dn)]}
  right: {gamma: 1, temperature: T, couplings: [destroy(up), destroy(dn)]}
counting: {steady: true, of: particles, bath: right}
numerics: {accuracy: 1e-2}
