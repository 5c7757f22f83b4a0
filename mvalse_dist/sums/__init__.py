"""Sums of snapshots that are kept: covariances, checkpoints, and the pool of a sequence."""
