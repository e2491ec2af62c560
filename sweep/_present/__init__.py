"""Tables, plots and the report, knowing nothing of how anything is computed.

`errors.py`, `rates.py` and `status.py` turn results into the tables of `tables.py`, which renders
them in each format. `plots.py` draws the figures, and `report.py` puts both on one page.
"""
