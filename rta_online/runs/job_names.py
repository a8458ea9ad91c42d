"""What the names of two trajectories suggest about them. Names are hints; content decides."""

import re
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import takewhile, zip_longest
from pathlib import Path

from rta_online.colvars.names import without_part
from rta_online.runs.scanner import name_of

_DIGITS = re.compile(r"(\d+)")
_INDEPENDENT = re.compile(
    r"(?<![a-z])(replica|repl|rep|walker|seed|trial|window|win)[-_.]?(\d+|[a-z](?![a-z]))"
)
_ARCHIVE = re.compile(r"archiv|backup|(?<![a-z])(?:old|bak|copy)(?![a-z])|^[\d.]+ns$")


@lru_cache(maxsize=1 << 14)
def natural_order(text: str) -> str:
    """Sorts job9 before job10."""
    return _DIGITS.sub(lambda digits: digits[0].zfill(20), text)


@dataclass(frozen=True)
class JobName:
    """`parts` are the folders and then the output prefix."""

    parts: tuple[str, ...]
    generation: int

    @cached_property
    def folder(self) -> tuple[str, ...]:
        return self.parts[:-1]

    @cached_property
    def numbers(self) -> list[str]:
        return _DIGITS.findall("/".join(self.job))

    @cached_property
    def job(self) -> tuple[str, ...]:
        return (*self.parts[:-1], without_part(self.parts[-1]))

    @cached_property
    def pattern(self) -> tuple[str, ...]:
        return tuple(_DIGITS.sub("#", part) for part in self.job)

    @cached_property
    def order(self) -> list[str]:
        return [natural_order(part) for part in self.parts]

    @cached_property
    def tags(self) -> dict[str, str]:
        return dict(_INDEPENDENT.findall("/".join(self.parts).lower()))

    @cached_property
    def archived(self) -> int:
        return sum(_ARCHIVE.search(part.lower()) is not None for part in self.parts[:-1])

    def shares_folder(self, other: "JobName") -> bool:
        return self.folder == other.folder

    def shared_folder(self, other: "JobName") -> tuple[str, ...]:
        """The deepest that both lie in."""
        pairs = zip(self.folder, other.folder, strict=False)
        return tuple(mine for mine, _ in takewhile(lambda pair: pair[0] == pair[1], pairs))

    def is_independent_of(self, other: "JobName") -> bool:
        """As rep1 is of rep2."""
        return any(other.tags.get(word, tag) != tag for word, tag in self.tags.items())

    def extends(self, other: "JobName") -> bool:
        """As 03-RS01 does 03."""
        return len(self.job) == len(other.job) and all(
            mine == theirs or (mine.startswith(theirs) and not mine[len(theirs)].isdigit())
            for mine, theirs in zip(self.job, other.job, strict=True)
        )

    def in_series_with(self, other: "JobName") -> bool:
        """As job9, job10 and job10-RS01 are."""
        return (
            len(self.pattern) == len(other.pattern)
            and all(
                a.startswith(b) or b.startswith(a)
                for a, b in zip(self.pattern, other.pattern, strict=True)
            )
            and not self.is_independent_of(other)
        )

    def may_continue(self, other: "JobName") -> bool:
        return self.in_series_with(other) or (
            self.shares_folder(other) and not self.is_independent_of(other)
        )

    def closeness(self, other: "JobName") -> tuple[bool, int, bool]:
        apart = len(self.parts) + len(other.parts) - 2 * len(self.shared_folder(other))
        return self.job == other.job, -apart, self.in_series_with(other)

    def likeness(self, other: "JobName") -> tuple[tuple[bool, int, bool], int]:
        """Closeness, and then how few numbers differ: out.1.job2 is most like out.1.job1."""
        differing = sum(a != b for a, b in zip_longest(self.numbers, other.numbers))
        return self.closeness(other), -differing


@lru_cache(maxsize=1 << 14)
def name_from(path: str) -> JobName:
    known = name_of(Path(path))
    return JobName((*Path(path).parent.parts, known.prefix), known.generation)
