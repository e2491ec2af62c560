"""What to compute: a sweep file or a dict, checked and turned into a `Spec`.

Every value is made canonical, so that two ways of typing a sweep lead to the same store. This
package knows nothing of results.

Start with `schema.py`, which lists the keys. `load.py` goes from a file to a `Spec`, and
`expansion.py` from its lists to the frozen variants of `variant.py`. `compatibility.py` says which
options exclude one another, and `reported.py` which errors are measured. `function_file.py` runs
the file that `--functions` gives.

A reader can skip the folders. `sections/` checks each table of a sweep file or a cluster file,
`formulas/` parses users' formulas, `datafiles/` reads samples and tables from files, and
`sampling/` turns a given u₀ into a table.
"""
