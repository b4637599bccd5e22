"""Reservoirs that exchange quanta with the system, H_I = L† A + A† L: leads, and baths in the rotating wave."""
