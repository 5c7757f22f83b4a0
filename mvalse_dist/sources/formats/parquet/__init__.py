"""Reading Parquet: our own stores, and the layouts that other tools write."""
