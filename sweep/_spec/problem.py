"""The [model] table: the flux, the initial law and the horizon."""

from typing import Annotated

from pydantic import BeforeValidator

from sweep._spec import values
from sweep._spec.section import Section, choice

FLUXES = {"burgers": "-(1 - u)**2 / 2"}


class Model(Section):
    flux: Annotated[str, BeforeValidator(lambda v: choice(v, tuple(FLUXES)))] = "burgers"
    initial: Annotated[str, BeforeValidator(lambda v: choice(v, ("dirac",)))] = "dirac"
    T: Annotated[
        float, BeforeValidator(lambda v: values.canonical(values.positive(v, 1e-9, 1e9)))
    ] = 1.0
