"""Who owns which work, and the eigensolvers. Knows nothing of physics."""
