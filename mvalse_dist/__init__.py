"""Find the spectral lines in multi-snapshot data: how many, where, and how surely."""
