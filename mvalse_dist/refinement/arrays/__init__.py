"""The search of arrays and short records: a noise, errors of the array, and lines."""
