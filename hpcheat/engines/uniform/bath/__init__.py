"""Compress one bath into a small linear system."""
