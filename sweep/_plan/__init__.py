"""What a sweep will cost. Knows nothing of presentation."""
