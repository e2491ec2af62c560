"""The flux Λ and the particles' drift, in `flux.py`, and the diffusion d, in `diffusion.py`.

The other files check a user's formula.
"""
