"""Distributed linear algebra: tiled matrices, their products, the kernel and the eigensolvers."""
