"""What a fit returns, and its table, plot and JSON."""

from mvalse_dist.result.result import Result

__all__ = ["Result"]
