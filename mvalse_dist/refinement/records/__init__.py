"""Long records, and floors that only their spectrum can show: the search, a few bins at a time."""
