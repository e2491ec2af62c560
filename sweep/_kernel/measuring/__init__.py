"""What is measured on the runs: `measure.py` and `signed.py` at one time, the rest along paths."""
