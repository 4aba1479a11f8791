"""The progress of a long computation, on standard error and in the log."""

import contextlib
import logging
import shutil
import sys
import time
from collections.abc import Callable, Iterator

from tqdm import tqdm

from xgyrator._wording import worded

_LINE = "{desc}: {n_fmt}/{total_fmt}{unit} ({percentage:.0f}%), {rate_noinv_fmt}, {remaining} left"
_LINE_SECONDS = 10.0
_logger = logging.getLogger("xgyrator")


class Progress:
    """A bar on a terminal, and plain lines elsewhere. By default it prints only on a terminal."""

    def __init__(self, enabled: bool | None, for_shell: bool = False) -> None:
        self._for_shell = for_shell
        self._is_terminal = sys.stderr is not None and sys.stderr.isatty()
        self.enabled = self._is_terminal if enabled is None else bool(enabled)

    def log(self, message: str) -> None:
        _logger.info("%s", worded(message))

    def say(self, message: str) -> None:
        self.log(message)
        if self.enabled:
            print(worded(message, self._for_shell), file=sys.stderr, flush=True)

    @contextlib.contextmanager
    def counting(
        self, label: str, total: int, done: int = 0, unit: str = "frames"
    ) -> Iterator[Callable[[int], object]]:
        """Yields a function to call with each number of frames that has been done."""
        has_bar = self.enabled and self._is_terminal
        start, count, due = time.monotonic(), done, 0.0

        def update(frames: int) -> None:
            nonlocal count, due
            count, elapsed = count + frames, time.monotonic() - start
            if elapsed >= (due or _LINE_SECONDS * (not frames)) or (frames and count == total):
                due = elapsed + _LINE_SECONDS
                layout = {"prefix": label, "unit": f" {unit}", "bar_format": _LINE, "initial": done}
                (self.log if has_bar else self.say)(tqdm.format_meter(count, total, elapsed, **layout))

        if not has_bar:
            yield update
            return
        # Some terminals report a size of zero, at which tqdm would draw nothing.
        columns, rows = shutil.get_terminal_size()
        with tqdm(desc=label, total=total, initial=done, unit=f" {unit}", ncols=columns - 1, nrows=rows) as bar:

            def update_both(frames: int) -> None:
                bar.update(frames)
                update(frames)

            yield update_both
