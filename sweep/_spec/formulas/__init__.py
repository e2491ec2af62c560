"""The language of users' formulas, which are parsed and never executed.

Start with `expression.py`. To parse a text, `notation.py` translates it into Python's syntax, and
`grammar.py` checks its tree against a whitelist. `parameters.py` checks the named numbers that
formulas may use.
"""
