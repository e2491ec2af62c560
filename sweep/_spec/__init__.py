"""What to compute: a sweep file or a dict, checked and turned into a `Spec`.

Every value is made canonical, so that two ways of typing a sweep lead to the same store. This
package knows nothing of results.

Start with `schema.py`, which lists the keys, and `variant.py`, which has the frozen `Settings` and
`Variant` that the other packages take. `compatibility.py` says which options exclude one another,
and `reported.py` which errors are measured. `summary.py` puts a sweep into words.

`load.py` takes a sweep through these steps:

1. `text.py` reads the file.
2. `overrides.py` applies `--set`, and `function_file.py` finds the functions of `--functions`.
3. `shared_numbers.py` fills in the numbers that one key gives and another key's formula uses.
4. `lists.py` finds the settings that are lists, and `expansion.py` checks each combination.

A reader can skip the folders. `sections/` checks each table of a sweep file or a cluster file,
`formulas/` parses users' formulas, `datafiles/` reads samples and tables from files, and
`sampling/` turns a given u₀ into a table.
"""
