"""A first look: the Bloch-Redfield equation with a counting field, solved by the methods of the uniform engine."""
