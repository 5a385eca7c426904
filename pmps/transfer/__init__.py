"""The transfer operator: its blocks, sweeps, fixed points and canonical form."""
