"""A line that says what the search is doing. How long it will take is not known in advance."""

from typing import Any


class Progress:
    """Shows the stage, the steps made and the time spent."""

    def __init__(self, shown: bool) -> None:
        self._line: Any = None
        if shown:
            from tqdm.auto import tqdm

            self._line = tqdm(desc="Preparing", bar_format="{desc} [{n}, {elapsed}]", leave=False)

    def __call__(self, stage: str) -> None:
        """Count a step of this stage."""
        if self._line is not None:
            self._line.set_description_str(stage, refresh=False)
            self._line.update()

    def close(self) -> None:
        """Take the line off the screen."""
        if self._line is not None:
            self._line.close()
