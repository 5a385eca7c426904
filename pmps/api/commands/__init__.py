"""The public functions: each is one class, which api/public.py turns into its function."""
