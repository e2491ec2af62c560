"""Tables, plots and the report, knowing nothing of how anything is computed.

Start with `tables.py`. A `Listing` there is all that a command shows, as a value: its tables, the
records behind them, and the remarks on them. `errors.py`, `orders.py` and `compare.py` each begin
with a function that makes one from a store, and `formats.py` turns any of them into text.

`records.py` turns results into plain dicts, and `numbers.py` writes a number with its interval.
`plots/` draws the figures, and `report/` puts tables and figures on one page.
"""
