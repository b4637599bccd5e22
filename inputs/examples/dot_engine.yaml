# A quantum dot that turns heat into electrical power, as its load and its coupling grow.
parameters: {Gamma: [0.02, 0.1, 0.3]}
system: {parts: {d: fermion}, hamiltonian: 2.5*number(d)}
leads:
  hot: {gamma: Gamma, temperature: 1, coupling: destroy(d)}
  cold:
    {gamma: Gamma, temperature: 0.4, coupling: destroy(d),
     chemical_potential: [0.1, 0.3, 0.5, 0.7, 0.9, 1.05, 1.15, 1.25, 1.32, 1.39, 1.45]}
counting: {steady: true}
numerics: {accuracy: 1e-2}
