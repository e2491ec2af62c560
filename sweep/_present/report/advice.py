"""Separating what a note says about the results from what it advises their author to do."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field

_BETWEEN_SENTENCES = re.compile(r"(?<=\.) (?=[A-ZΨ])")
# The notes give their advice in sentences of its own, which begin with these words.
_ADVICE = re.compile(
    "(Add|Before adding runs|Compare each|Fit|For the usual one|Give|If you mean|Raise|Run|Set|"
    "Turn on|Use|Write)[ ,]"
)


def facts_of(note: str) -> str:
    """The note without its sentences of advice."""
    sentences = _BETWEEN_SENTENCES.split(note)
    return " ".join(sentence for sentence in sentences if not _ADVICE.match(sentence))


@dataclass
class Advice:
    """The notes that held advice, in full. They go to the terminal, and not on the page."""

    notes: list[str] = field(default_factory=list)

    def add(self, note: str) -> None:
        if note not in self.notes:
            self.notes.append(note)

    def taken_from(self, notes: Iterable[str]) -> list[str]:
        """Keep each note that holds advice, and return what all the notes say besides."""
        remaining = []
        for note in notes:
            facts = facts_of(note)
            if facts != note:
                self.add(note)
            if facts:
                remaining.append(facts)
        return remaining
