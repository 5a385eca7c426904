"""The calls on the torus: each lists the state, and measures on that list."""
