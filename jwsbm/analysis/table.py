"""Results as plain-text tables."""


def aligned(rows: list[list[str]], text_columns: int) -> list[str]:
    """Return lines with the first columns to the left, and the others, numbers, to the right.

    >>> aligned([["a", "10"], ["bc", "2"]], 1)
    ['a   10', 'bc   2']
    """
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [
        "  ".join(
            cell.ljust(width) if at < text_columns else cell.rjust(width)
            for at, (cell, width) in enumerate(zip(row, widths, strict=True))
        ).rstrip()
        for row in rows
    ]
