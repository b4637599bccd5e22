# The photons of the dot of mollow.yaml, one by one: their g² and the time between two of them.
units: {energy: meV, time: ps, temperature: K}
parameters: {wc: 2.2 rad/ps}
system:
  hamiltonian: 0.4*sx + 0.07*sz
  correlations: {pair: [sp, sp*sm, sm]}
  observables: {exciton: sp*sm}
bath:
  function: 0.027*omega*(omega*1 ps)**2*exp(-(omega/wc)**2)
  temperature: [4, 20]
  coupling: sp*sm
dissipators:
  light: {coupling: sm, rate: 1/(50 ps)}
time: {end: 100, every: 0.5}
counting: {bath: light, of: particles, steady: true, waiting: true}
