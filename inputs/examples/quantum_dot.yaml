# An exciton under a resonant laser pulse, with acoustic phonons.
units: {energy: meV, time: ps, temperature: K}
parameters:
  area: {start: 1/16, stop: 7, step: 1/16}    # of the pulse, in units of π
  width: 1.5 ps
  wc: 2.2 rad/ps
system:
  bias: 0
  initial_state: down                         # no exciton
  drive:
    - {operator: sx, amplitude: area*pi/(sqrt(2*pi)*width), shape: gaussian, centre: 6, width: width}
  observables: {exciton: sp*sm}
bath:
  function: 0.027*omega*(omega*1 ps)**2*exp(-(omega/wc)**2)
  temperature: 10
  coupling: sp*sm
time: {end: 15, every: 1}
