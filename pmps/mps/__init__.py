"""The matrix product state: bond space, trimming, blocks and geometry."""
