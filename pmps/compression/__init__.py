"""Keeping only the Schmidt states above a cutoff, without forming any overlap matrix in full."""
