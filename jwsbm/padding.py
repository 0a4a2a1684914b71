"""Array sizes rounded up to a few values, so that similar networks share compiled code."""


def padded_size(size: int) -> int:
    """Return a size at least as large: a power of two when small, within an eighth when large.

    >>> [padded_size(size) for size in (3, 300, 40_000)]
    [256, 512, 40960]
    """
    bits = max(size - 1, 255).bit_length()
    step = 1 << (bits if bits <= 12 else bits - 4)
    return max(-(-size // step), 1) * step
