"""Shards of snapshots, their sums, and the processes that hold them."""
