"""Tables, plots and the report, knowing nothing of how anything is computed.

`records.py` turns results into plain dicts. `errors.py`, `rates.py`, `local_orders.py`, `paper.py`
and `status.py` turn those into the tables of `tables.py`, which renders them in each format.
`plots/` draws the figures, and `report.py` puts tables and figures on one page.
"""
