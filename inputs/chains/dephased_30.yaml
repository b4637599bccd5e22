# Diffusion through 30 spins that dephase. The current is 0.0336581, and `fifth` is 0.331842.
system:
  parts:
    s: {spin: 0.5, count: 30}
  hamiltonian: sum(sp(s[i])*sm(s[i+1]) + sm(s[i])*sp(s[i+1]), i, 0, 28)
  initial_state: mixed
  observables: {fifth: 'sz(s[4]) + 0.5'}
dissipators:
  left: {coupling: 'sm(s[0])', rate: 0.5, occupation: 2}
  right: {coupling: 'sm(s[29])', rate: 1, occupation: 0.1}
  noise: {couplings: 'each(sz(s[i]), i, 0, 29)', rate: 0.5}
counting: {bath: right, of: particles, steady: true}
numerics: {accuracy: 0.01}
