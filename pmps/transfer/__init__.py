"""The transfer operator: its sectors, sweeps, fixed points and canonical form."""
