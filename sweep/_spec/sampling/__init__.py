"""Initial data that is given as u₀ itself, as a table of x and u. Start with `u_data.py`."""
