"""A progress bar over the search's estimates of work."""

from typing import Any


class Progress:
    """Shows the stage and the time left. A stage may end early, so the time is on the high side."""

    def __init__(self, shown: bool) -> None:
        self._bar: Any = None
        if shown:
            from tqdm.auto import tqdm

            layout = "{desc} {bar} {elapsed}, up to {remaining} left"
            self._bar = tqdm(
                total=1.0, desc="Preparing", bar_format=layout, leave=False, smoothing=0.1
            )

    def stage(self, text: str, work: float) -> None:
        """Begin a stage, with an estimate of all the work that remains."""
        if self._bar is not None:
            self._bar.total = self._bar.n + max(work, 1e-6)
            self._bar.set_description_str(text)

    def advance(self, work: float) -> None:
        """Count work as done."""
        if self._bar is not None:
            self._bar.total = max(self._bar.total, 1.02 * (self._bar.n + work))
            self._bar.update(work)

    def close(self) -> None:
        """Take the bar off the screen."""
        if self._bar is not None:
            self._bar.close()
