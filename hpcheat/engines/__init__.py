"""The engines, each in a package of its own, and beside them what they share."""
