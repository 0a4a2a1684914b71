"""From cells to a network: the header, the layout, and the columns of the ends and weights."""
