"""Arithmetic on numbers, units and operators. It is parsed, and never executed."""
