"""Ranks, threads and launchers: who works, and with what. Knows nothing of physics."""
