"""A state on the torus, which is always listed whole."""
