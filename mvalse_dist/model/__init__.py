"""Pure mathematics: no I/O, no Ray."""
