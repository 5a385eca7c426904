"""The way down for calls on states with pinned quasiholes."""
