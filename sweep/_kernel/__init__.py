"""The method as the paper writes it, in plain NumPy: this package defines every stored number.

Start with `scheme.py` for the step and `estimators.py` for Ψ and φ. `stream.py` makes the noise,
`particles.py` takes runs from their start to T, and `batch.py` gathers what `measuring/` finds.
`coefficients.py` gives each particle's drift and volatility, and `signs.py` extends the method to
data that is not monotone.

Nothing here knows of Dask, Zarr, files or CPUs; `sweep._engines` holds the faster equivalents.
"""
