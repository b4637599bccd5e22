# The three-level maser of Kalaee, Wacker and Potts (Phys. Rev. E 104, L012103), as that paper states it: in the
# rotating frame, between two dissipators. maser_baths.yaml is the same machine between two baths.
parameters: {eps: {start: 0.05, stop: 0.45, num: 21}}
system: {hamiltonian: "eps*(ketbra(1, 2, 3) + ketbra(2, 1, 3))"}
dissipators:
  cold: {coupling: "ketbra(1, 0, 3)", rate: 2, occupation: 0.027, energy: 1000}
  hot: {coupling: "ketbra(2, 0, 3)", rate: 0.1, occupation: 5, energy: 2000}
counting: {steady: true}
