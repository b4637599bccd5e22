# One level between a hot and a cold lead, without memory. Its energy and the bias decide what kind of machine it is.
parameters: {level: {start: -2.9, stop: 2.9, num: 30}, V: {start: -2.35, stop: 2.35, num: 24}}
system: {parts: {d: fermion}, hamiltonian: level*number(d)}
dissipators:
  hot: {coupling: destroy(d), rate: 0.1, energy: level, temperature: 1, chemical_potential: 0}
  cold: {coupling: destroy(d), rate: 0.1, energy: level, temperature: 0.5, chemical_potential: V}
counting: {steady: true}
