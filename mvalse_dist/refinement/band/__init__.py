"""What a band adds to the refinement: a noise for each bin, and the count in a room."""
