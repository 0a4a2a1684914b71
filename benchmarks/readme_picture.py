"""Make the README's picture, from Knuth's network of Les Misérables as networkx ships it.

Run `python benchmarks/readme_picture.py`.
"""

import io
from pathlib import Path

import networkx as nx
from PIL import Image

import jwsbm

HEIGHT = 1000  # pixels


def main() -> None:
    fit = jwsbm.fit(nx.les_miserables_graph())
    pictures = []
    for figure in (jwsbm.plot.adjacency(fit), jwsbm.plot.groups(fit)):
        png = io.BytesIO()
        figure.savefig(png, format="png", dpi=HEIGHT / figure.get_figheight())
        pictures.append(Image.open(png))
    both = Image.new("RGB", (sum(picture.width for picture in pictures), HEIGHT), "white")
    both.paste(pictures[0], (0, 0))
    both.paste(pictures[1], (pictures[0].width, 0))
    path = Path(__file__).parents[1] / "docs" / "images" / "les-miserables.png"
    both.save(path, optimize=True)
    print(f"{fit.k} groups, {fit.family} weights: {path}")


if __name__ == "__main__":
    main()
