"""Measurements on states with pinned quasiholes."""
