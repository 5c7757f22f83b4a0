"""Reading CSV as programs and spreadsheets write it."""

from mvalse_dist.sources.formats.csv.source import open_csv

__all__ = ["open_csv"]
