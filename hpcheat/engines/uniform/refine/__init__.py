"""Climb the rungs, and turn their differences into error bars."""
