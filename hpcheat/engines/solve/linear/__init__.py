"""Solve linear equations in the generator."""
