"""What to compute. Knows nothing of results."""
