"""The paper's algorithm: the augmented density tensor as a matrix product state."""
