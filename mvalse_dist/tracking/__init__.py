"""Following lines through time."""
