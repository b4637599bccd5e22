"""One value of each setting, made into the `Point` that an engine runs."""
