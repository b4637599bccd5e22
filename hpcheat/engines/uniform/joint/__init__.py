"""Join the baths to the system."""
