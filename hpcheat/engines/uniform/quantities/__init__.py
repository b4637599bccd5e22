"""One file for each kind of result: what to solve for, and how to judge it."""
