"""One file for each kind of result: what is stored of it, what to solve for, how to judge it, and its tables."""
