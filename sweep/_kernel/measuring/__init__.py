"""What is measured on the runs: `measure.py` at one time, and the rest along whole paths."""
