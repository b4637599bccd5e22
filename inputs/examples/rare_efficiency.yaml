# A quantum dot that turns heat into electrical power: how improbable each efficiency becomes in a long run.
system: {parts: {d: fermion}, hamiltonian: 2*number(d)}
leads:
  hot: {gamma: 0.3, temperature: 1, coupling: destroy(d)}
  cold: {gamma: 0.2, temperature: 0.4, chemical_potential: 0.6, coupling: destroy(d)}
counting:
  steady: true
  efficiencies: [-0.4, -0.2, 0, 0.1, 0.2, 0.25, 0.3, 0.35, 0.4, 0.45, 0.5, 0.55, 0.6, 0.65, 0.7, 0.8, 1, 1.2, 1.5]
numerics: {accuracy: 1e-2}
