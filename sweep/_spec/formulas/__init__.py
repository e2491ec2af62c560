"""The language of users' formulas, which are parsed and never executed. See `expression.py`."""
