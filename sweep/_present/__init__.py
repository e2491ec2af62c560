"""Tables, plots and the report, knowing nothing of how anything is computed.

`errors.py`, `rates.py` and `status.py` turn results into the tables of `tables.py`, which renders
them in each format. The three `*_plots.py` draw the figures, and `report.py` puts both on a page.
"""
