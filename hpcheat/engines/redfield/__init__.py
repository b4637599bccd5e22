"""A first look: the Bloch-Redfield equation with a counting field."""
