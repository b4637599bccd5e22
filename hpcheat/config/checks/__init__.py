"""What cannot be run at a point, and what is doubtful there."""
