"""A progress bar on a terminal, and a line for each quarter in a log."""

from __future__ import annotations

import sys
from contextlib import closing

from tqdm import tqdm


class Progress:
    """A progress display. It stays silent at 0%, so that a refusal is the only message."""

    def __init__(self, name: str, visible: bool = True) -> None:
        self.name = name
        self.visible = visible
        self._quarters = 0
        self._bar: tqdm | None = None

    def __call__(self, share: float, warning: str = "", detail: str = "") -> None:
        if warning:
            tqdm.write(warning, file=sys.stderr)
        if not self.visible or not share:
            return
        percent = min(100, int(100 * share))
        if sys.stderr.isatty():
            layout = "{desc} {percentage:3.0f}%|{bar}| {elapsed}<{remaining}{postfix}"
            if self._bar is None:
                self._bar = tqdm(total=100, desc=self.name, bar_format=layout, miniters=0)
            self._bar.set_postfix_str(detail, refresh=False)
            self._bar.update(percent - self._bar.n)
        elif percent // 25 > self._quarters:
            self._quarters = percent // 25
            print(f"{self.name} {percent}% {detail}".rstrip(), file=sys.stderr, flush=True)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()
        self._bar = None
        self._quarters = 0


def progress_bar(name: str, visible: bool = True) -> closing[Progress]:
    return closing(Progress(name, visible))
