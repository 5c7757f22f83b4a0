"""Fitting one group of snapshots after another, each with what the earlier ones have shown."""
