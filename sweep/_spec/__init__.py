"""What to compute: a sweep file or a dict, checked and turned into a `Spec`.

Every value is made canonical, so that two ways of typing a sweep lead to the same store. This
package knows nothing of results.

Start with `schema.py`, which lists the keys, and `problem.py`, which has those of [model].
`load.py` goes from a file to a `Spec`, and `cluster.py` describes a batch queue. The other modules
read one kind of input each: numbers, formulas, text or data files.
"""
