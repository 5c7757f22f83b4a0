"""One small module a file format. `registry.py` says which reads what."""
