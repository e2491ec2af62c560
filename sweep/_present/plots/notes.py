"""The notes under a plot. Each axes has one text for them, to which later calls add."""

from matplotlib.axes import Axes
from matplotlib.backend_bases import RendererBase
from matplotlib.text import Annotation
from matplotlib.transforms import Bbox, IdentityTransform

_GAP = 4  # The notes start this many points under the legend.
_COLOUR = "0.3"
_MAX_SUBJECTS = 6  # A caution names at most this many variants, and counts the rest.


class Notes(Annotation):
    """A text that stays under the legend, or under the x axis if the legend is moved away.

    It belongs to the axes and not to the figure, so that the layout leaves room for it in subplots.
    """

    def __init__(self, ax: Axes) -> None:
        super().__init__(
            "",
            xy=(0.5, 0),
            xycoords=self._box_above,
            xytext=(0, -_GAP),
            textcoords="offset points",
            horizontalalignment="center",
            verticalalignment="top",
            fontsize="small",
            color=_COLOUR,
            annotation_clip=False,
            clip_on=False,
            # Otherwise the first layout takes the offset for data, which a log axis cannot show.
            transform=IdentityTransform(),
            zorder=6,  # A legend has 5, and the notes are placed after it.
        )
        self._ax = ax
        self.statements: list[str] = []
        self._subjects_by_caution: dict[str, list[str]] = {}

    @staticmethod
    def of(ax: Axes) -> "Notes | None":
        return next((text for text in ax.texts if isinstance(text, Notes)), None)

    @staticmethod
    def added_to(ax: Axes) -> "Notes":
        """The notes of these axes, which are made if there are none yet."""
        notes = Notes.of(ax)
        if notes is None:
            notes = Notes(ax)
            ax.add_artist(notes)
        return notes

    def add_caution(self, caution: str, subjects: list[str]) -> None:
        """Record a caution on these variants or labels. The subject "" is the whole plot."""
        known = self._subjects_by_caution.get(caution, [])
        self._subjects_by_caution[caution] = list(dict.fromkeys(known + subjects))

    def sentences(self) -> list[str]:
        sentences = list(self.statements)
        for caution, subjects in self._subjects_by_caution.items():
            if "" in subjects:
                sentences.append(f"Caution: {caution}.")
            else:
                sentences.append(f"Caution on {_listed(subjects)}: {caution}.")
        return sentences

    def _box_above(self, renderer: RendererBase) -> Bbox:
        """A box as wide as the axes, which reaches down to their lowest decoration."""
        boxes = [self._ax.bbox, self._ax.xaxis.get_tightbbox(renderer)]
        legend = self._ax.get_legend()
        if legend is not None and legend.get_visible():
            boxes.append(legend.get_window_extent(renderer))
        bottom = min(box.y0 for box in boxes if box is not None)
        left, _, right, top = self._ax.bbox.extents
        return Bbox.from_extents(left, bottom, right, top)


def _listed(subjects: list[str]) -> str:
    names = subjects[:_MAX_SUBJECTS]
    if len(subjects) > _MAX_SUBJECTS:
        names.append(f"{len(subjects) - _MAX_SUBJECTS} more")
    return " and on ".join(names) if len(names) <= 2 else "; ".join(names)
