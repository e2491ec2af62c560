"""The flux Λ and the diffusion d. Start with `flux.py`, which also has the particles' drift.

`diffusion.py` holds d. The other files can be skipped: `limits.py` continues a user's formula
through a point of 0/0, `regularity.py` refuses a function that jumps or is unbounded, and
`resolution.py` finds the corners and spikes that a table or a quadrature would miss.
"""
