"""Reading CSV as programs and spreadsheets write it."""

from mvalse_dist.sources.csv.source import open_csv

__all__ = ["open_csv"]
