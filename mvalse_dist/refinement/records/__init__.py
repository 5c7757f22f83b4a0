"""The search of a record, a few bins at a time. See docs/records.md."""
