"""The noise: its families of covariance, and how one is learned from the data."""
