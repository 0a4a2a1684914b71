"""Make the README's picture, from Knuth's network of Les Misérables as networkx ships it.

Run `python benchmarks/readme_picture.py`.
"""

import io
from pathlib import Path

import networkx as nx
import numpy as np
from matplotlib import image

import jwsbm

HEIGHT = 1000  # pixels


def main() -> None:
    fit = jwsbm.fit(nx.les_miserables_graph())
    pictures = []
    for figure in (jwsbm.plot.network(fit), jwsbm.plot.adjacency(fit)):
        png = io.BytesIO()
        figure.savefig(png, format="png", dpi=HEIGHT / figure.get_figheight())
        png.seek(0)
        pictures.append(image.imread(png)[: HEIGHT - 1])  # rounding can cost a row
    path = Path(__file__).parents[1] / "docs" / "images" / "les-miserables.png"
    image.imsave(path, np.hstack(pictures))
    print(f"{fit.k} groups, {fit.family} weights: {path}")


if __name__ == "__main__":
    main()
