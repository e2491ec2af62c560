"""The flux Λ and the particles' drift, in `flux.py`. The other files check a user's formula."""
