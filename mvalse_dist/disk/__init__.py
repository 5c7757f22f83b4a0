"""Local and remote places, and writing to them so that a reader sees all or nothing."""
