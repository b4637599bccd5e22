# Spin flows through an XXZ chain, from a warm dissipator at one end to a cold one at the other.
# The length cannot be swept, so give each its own run, as in `--set parameters.n=6`.
parameters: {n: 12, dephasing: [0, 1]}
system:
  parts: {s: {spin: 0.5, count: n}}
  hamiltonian: sum(sp(s[i])*sm(s[i+1]) + sm(s[i])*sp(s[i+1]) + sz(s[i])*sz(s[i+1]), i, 0, n - 2)
dissipators:
  warm: {coupling: "sm(s[0])", rate: 1, occupation: 1}
  cold: {coupling: "sm(s[n-1])", rate: 2, occupation: 0.2}
  noise: {couplings: "each(sz(s[i]), i, 0, n - 1)", rate: dephasing}
counting: {bath: cold, of: particles, steady: true}
numerics: {accuracy: 3e-2}
