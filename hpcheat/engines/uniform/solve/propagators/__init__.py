"""Take one joint state, or a series in u, through time. `evolution` leads, and chooses among the methods."""
