"""The initial law m, seen from its own median."""

from dataclasses import dataclass

import numpy as np

from sweep._model.profile import Profile


@dataclass(frozen=True)
class InitialLaw:
    origin: float
    profile: Profile  # of the position less `origin`


def make_initial(given: str) -> InitialLaw:
    return InitialLaw(0.0, Profile(np.zeros(2), np.array([0.0, 1.0])))
