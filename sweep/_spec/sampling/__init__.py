"""Initial data that is given as u₀ itself, as a table of x and u. Start with `u_data.py`.

`function.py` samples any function, and `refine.py` places the table's nodes. For a formula,
`formula.py` adds what its syntax tree shows: narrow features, which `features.py` finds, and parts
that overflow once they have settled.
"""
