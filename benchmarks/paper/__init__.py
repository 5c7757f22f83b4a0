"""The experiments in section VI of the MVALSE paper: `python -m benchmarks.paper`."""
