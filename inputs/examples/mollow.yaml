# The same dot under a steady laser, in the laser's frame: the light that it emits, and the phonons that it heats.
units: {energy: meV, time: ps, temperature: K}
parameters: {wc: 2.2 rad/ps}
system:
  hamiltonian: 0.4*sx + 0.07*sz               # the Rabi energy, and what offsets the polaron shift
  lindblad: {operator: sm, rate: 1/(50 ps)}
  correlations: {emission: [sp, sm]}
bath:
  function: 0.027*omega*(omega*1 ps)**2*exp(-(omega/wc)**2)
  temperature: [4, 20]
  coupling: sp*sm
counting:
  steady: true
  frequencies: {start: -3, stop: 3, step: 0.004}
