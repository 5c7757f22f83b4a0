"""Where sources are, with any array: `locate` and its result."""
