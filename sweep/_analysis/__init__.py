"""Reductions, intervals and rates. Knows nothing of how results were made."""
