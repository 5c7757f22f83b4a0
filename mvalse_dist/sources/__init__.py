"""What a source of snapshots is, and how it is cut. The file formats are in `formats`."""

from mvalse_dist.sources.base import Block, Source
from mvalse_dist.sources.reading import read, read_recording

__all__ = ["Block", "Source", "read", "read_recording"]
