"""Reading Parquet: our own stores, and the layouts that other tools write."""

from mvalse_dist.sources.formats.parquet.plan import open_files

__all__ = ["open_files"]
