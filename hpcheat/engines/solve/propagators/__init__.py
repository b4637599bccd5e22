"""Take a state through one step of a schedule. `evolution` chooses the method for one clock."""
