# A Coulomb diamond, with its differential conductance and its Fano factor. The leads are so weak that sequential
# tunnelling draws it in a minute. Without the last line it has cotunnelling and error bars, and takes eight minutes.
parameters: {gate: {start: -3, stop: 1, num: 41}, V: {start: -4, stop: 4, num: 40}}
system:
  parts: {up: fermion, dn: fermion}
  hamiltonian: gate*(number(up) + number(dn)) + 2*number(up)*number(dn)
leads:
  left: {gamma: 0.02, temperature: 0.1, chemical_potential: V/2, couplings: [destroy(up), destroy(dn)]}
  right: {gamma: 0.02, temperature: 0.1, chemical_potential: -V/2, couplings: [destroy(up), destroy(dn)]}
counting: {steady: true, of: particles, bath: right}
derived: {dI_dV: "diff(current, V)", Fano: noise/abs(current)}
numerics: {engine: redfield}
