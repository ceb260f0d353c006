"""How far work has come: a bar in a terminal, and a line now and then in a log file."""

import sys
import time
from collections.abc import Iterator, Sequence
from typing import Self, TypeVar

from tqdm import tqdm

SECONDS_BETWEEN_LINES = 20.0

_Item = TypeVar("_Item")


def _duration(seconds: float) -> str:
    if seconds < 90:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 90 * 60 else f"{seconds / 3600:.1f} h"


class Progress:
    """Counts towards a `total` of work, in a unit that is about proportional to time. Use it in a `with`."""

    def __init__(self, title: str, total: float, shown: bool = True) -> None:
        self._title, self._total, self._done = title, total, 0.0
        self._began = self._told_at = time.monotonic()
        self._writes_lines = shown and not sys.stderr.isatty()
        form = "{desc}: {percentage:3.0f}%|{bar}| {elapsed}, {remaining} left{postfix}"
        hidden = self._writes_lines or not shown
        self._bar = tqdm(desc=title, total=total, leave=False, disable=hidden, bar_format=form, smoothing=0)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._bar.close()

    def advance(self, amount: float, doing: str = "", timed: bool = True) -> None:
        """Counts finished work. What is not `timed`, as it was done before, leaves the total instead."""
        if timed:
            self._done += amount
        else:
            self._total = self._bar.total = self._total - amount
        self._bar.set_postfix_str(doing, refresh=False)
        self._bar.update(self._done - self._bar.n)
        now = time.monotonic()
        if self._writes_lines and self._done and now - self._told_at >= SECONDS_BETWEEN_LINES:
            self._told_at, share = now, self._done / max(self._total, self._done)
            spent = now - self._began
            left = f"about {_duration(spent / share - spent)} left"
            line = f"{self._title}: {share:.0%} after {_duration(spent)}, {left}"
            print(f"{line} ({doing})" if doing else line, file=sys.stderr, flush=True)


def tracked(items: Sequence[_Item], title: str, shown: bool = True) -> Iterator[_Item]:
    """Yields items that each take about as long, and shows the progress."""
    with Progress(title, len(items), shown) as progress:
        for item in items:
            yield item
            progress.advance(1)
