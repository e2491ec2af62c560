"""Layout, reading, writing and growing. Knows nothing of the mathematics."""
