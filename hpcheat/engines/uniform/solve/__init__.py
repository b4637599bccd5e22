"""Propagate the system and its baths, or find their steady state."""
