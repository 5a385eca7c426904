"""The matrix product state: bond space, trimming, blocks, kernel and geometry."""
