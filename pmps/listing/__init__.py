"""A droplet's wave function, listed configuration by configuration, and what follows from it."""
