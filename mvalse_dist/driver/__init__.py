"""The paper, and only the paper: the start-up, Algorithm 1 and the reduction."""
