"""Give χ(u) at any u, by running the ket and the bra on clocks that are u apart."""
