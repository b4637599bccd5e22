"""Run the sequence of refinements, and turn their differences into error bars."""
