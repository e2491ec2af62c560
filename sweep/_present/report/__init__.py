"""The report: one self-contained web page on one or more stores, for a reader who did not run them.

Start with `page.py`, which gathers each store's section, and `page.html`, which lays them out.
`findings.py` puts orders and comparisons into sentences, and `figures.py` chooses the plots.
`advice.py` takes out of the notes what only the author can act on. `sweep_files.py` writes the
files that repeat a store, from the requests that `requests.py` finds.
"""
