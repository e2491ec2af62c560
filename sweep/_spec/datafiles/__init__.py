"""Numbers from text files, as people and spreadsheets save them.

Start with `read.py`, which reads a sample or a table of F, and `u_table.py`, which reads a table
of u. Both take the same steps:

1. `screening.py` refuses a file that is too large or of another format.
2. `sheet.py` cuts the file into a header and rows, with the help of `delimiters.py`.
3. `columns.py` chooses the columns to use.
4. `cells.py` turns their cells into numbers. It also knows what the words of a header mean.

The user can settle any of these choices with the keys in `keys.py`.
"""
