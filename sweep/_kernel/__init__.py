"""The method as the paper writes it, in plain NumPy: this package defines every stored number.

Start with `scheme.py` for the step and `estimators.py` for Ψ and φ. Then read `particles.py`, which
takes runs from their start to T with one of the `steppers.py`, and `measuring/`.

- `stream.py` makes the random numbers, and `lattice.py` the lattice noise.
- `coefficients.py` gives each particle's drift and volatility.
- `signs.py` extends the method to data that is not monotone.
- `precision.py` chooses between float32 and float64.
- `engine.py` lists the parts that `sweep._engines` may replace with faster equivalents.

Nothing here knows of stores, Dask, files or CPUs.
"""
