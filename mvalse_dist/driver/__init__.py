"""What the driver does with the sums of the shards: MVALSE and its refinement."""
