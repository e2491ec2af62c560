"""Where x lives: on the whole line, on one period, or between two walls."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Extent:
    """The x on which u₀ is read and sampled, in the user's own units."""

    ends: tuple[float, ...] = ()  # empty on the whole line
    has_walls: bool = False
    wall_values: tuple[float, ...] = ()  # u at the two walls, or empty if they take the data's

    @property
    def is_periodic(self) -> bool:
        return bool(self.ends) and not self.has_walls

    @property
    def noun(self) -> str:
        """What a message calls a bounded extent, which is also its key in [model]."""
        return "interval" if self.has_walls else "period"

    def __str__(self) -> str:
        """A bounded extent as the line of a sweep file that gives it."""
        start, end = self.ends
        return f"model.{self.noun} = [{start:.9g}, {end:.9g}]"


LINE = Extent()
