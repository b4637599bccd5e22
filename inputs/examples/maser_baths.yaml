# The maser of maser.yaml between two Ohmic baths. They shift its line by 0.2045, which the second `lamb` cancels.
parameters: {wl: 2000, wu: 1000, lamb: [0, 0.2045], eps: {start: 0.05, stop: 0.45, num: 5}}
system:
  hamiltonian: wl*ketbra(0, 0, 3) + (wl - wu + lamb)*ketbra(2, 2, 3)
  drive:
    - {operator: "ketbra(1, 2, 3) + ketbra(2, 1, 3)", amplitude: eps, shape: cos, frequency: wl - wu}
    - {operator: "1j*ketbra(1, 2, 3) - 1j*ketbra(2, 1, 3)", amplitude: eps, shape: sin, frequency: wl - wu}
baths:
  hot: {rate: 0.1, at: wl, cutoff: wl, temperature: wl/log(1 + 1/5), coupling: "ketbra(0, 1, 3) + ketbra(1, 0, 3)"}
  cold: {rate: 2, at: wu, cutoff: wu, temperature: wu/log(1 + 1/0.027), coupling: "ketbra(0, 2, 3) + ketbra(2, 0, 3)"}
counting: {steady: true}
