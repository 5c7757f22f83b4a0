"""All that goes beyond the paper: the likelihood, the noise, the test and the search."""
