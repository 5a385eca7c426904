"""Graded modules of chiral algebras and matrix elements of a field. Knows no electrons."""
