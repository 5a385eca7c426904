"""States with pinned quasiholes: their chains, and the sweeps across those."""
