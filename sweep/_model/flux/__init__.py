"""The flux Λ and the particles' drift, in `flux.py`, and the diffusion d, in `diffusion.py`.

`resolution.py` finds where a table cannot follow them. The other files check a user's formula.
"""
