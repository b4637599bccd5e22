# Coulomb blockade: the current through an Anderson dot rises in two steps, and each changes its noise.
parameters:
  V: {start: 0.5, stop: 9, step: 0.5}
system:
  parts: {s: {fermion: true, count: 2}}
  hamiltonian: number(s[0]) + number(s[1]) + 2*number(s[0])*number(s[1])
leads:
  left: {<<: &lead {gamma: 0.04, temperature: 0.15, couplings: "each(destroy(s[i]), i, 0, 1)"}, chemical_potential: V/2}
  right: {<<: *lead, chemical_potential: -V/2}
counting: {bath: right, of: particles, steady: true}
numerics: {accuracy: 1e-2, engine: [redfield, uniform]}
