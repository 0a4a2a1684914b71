"""The data sets: where each comes from, and on what terms."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from jwsbm._data.network import Network
from jwsbm.datasets import build
from jwsbm.datasets.download import Upstream, fetch


class About(NamedTuple):
    """What a data set is.

    Attributes:
        role: "paper" for the paper's own data, "stand-in" for a similar network whose results do
            not compare with the paper's, or "example".
        paper_name: The network of the paper that it is, or stands in for.
        labels: What the known classes are, if it has any.
    """

    description: str
    citation: str
    terms: str
    role: str
    paper_name: str | None = None
    labels: str | None = None


class Entry(NamedTuple):
    """A data set, with the functions that make its network and its known classes."""

    about: About
    build: Callable[..., Network]
    file: Upstream | None = None
    classes: Callable[[], dict[str, str]] | None = None


_TNET = Upstream(
    "cran/tnet",
    "15bd16db1192d2ff0712aa916785fd50d6927fd0",
    "data/tnet.RData",
    "6408ce80b3c02b3416f44265e9acad4475955e9db583814348771fcf97091724",
)
_NFL = Upstream(
    "fivethirtyeight/nfl-elo-game",
    "fbec1afa38ece5befe24fb21be8ddba8eb160fe6",
    "data/nfl_games.csv",
    "af16cf3c5848393057fad07feea278f0a85ab7b57ddbfe42ed96b5c80e7d519d",
)
_FOOTBALL = Upstream(
    "martj42/international_results",
    "65d212aac5deec5157071dcf6e9b05fce0223c84",
    "results.csv",
    "100afa17b2258ffcc0e9ef9612e374c5349e2b9390ec450b72147d4643c42070",
)
_SENATE = Upstream(
    "cran/backbone",
    "179bc6f53be1bb840f90ee3afbcc9d095014c83b",
    "data/senate108.rda",
    "0d8ee7e015e7f67144dabbfa1f320018765341350b53cae4c3f99eb8e06cedfb",
)
_OPENALEX = Upstream(
    "bavla/OpenAlex",
    "22557474ea2eb03a5a50e9223e5d94b5e72e2e63",
    "Countries/27aug24/WrldCo_years.zip",
    "192d22be3a27ba4321ce07e6c4cd8ebc331724a95f45821a10b50b3839bd3945",
)

CATALOGUE = {
    "airport": Entry(
        About(
            "Seats on flights between the 500 busiest US airports.",
            "Colizza, Pastor-Satorras and Vespignani (2007), through Opsahl's R package tnet.",
            "GPL-3",
            "paper",
            "Airport",
        ),
        partial(build.tnet, "USairport.n500.net", False),
        _TNET,
    ),
    "forum": Entry(
        About(
            "Messages between students in an online community; the paper has 5 edges fewer.",
            "Opsahl and Panzarasa (2009), through Opsahl's R package tnet.",
            "GPL-3",
            "paper",
            "Forum",
        ),
        partial(build.tnet, "OnlineSocialNetwork.n1899.net", True),
        _TNET,
    ),
    "nfl2009": Entry(
        About(
            "Mean score margins in the NFL's regular season of 2009.",
            "FiveThirtyEight, nfl-elo-game.",
            "MIT",
            "paper",
            "NFL-2009",
            "division",
        ),
        build.nfl,
        _NFL,
        build.nfl_divisions,
    ),
    "intl_football_2000_2024": Entry(
        About(
            "Mean goal margins in international football matches from 2000 to 2024.",
            "Mart Jürisoo, international_results.",
            "CC0",
            "stand-in",
            "College FB",
        ),
        build.football,
        _FOOTBALL,
    ),
    "senate108_cosponsor": Entry(
        About(
            "Bills that two senators both sponsored in the 108th US Senate.",
            "Z. Neal, R package backbone.",
            "GPL-3",
            "stand-in",
            "Congress",
            "party",
        ),
        build.senate,
        _SENATE,
        lambda: build.senate_parties(fetch(_SENATE)),
    ),
    "collaboration_nations_2009": Entry(
        About(
            "Joint papers of 2009 between countries, by their two-letter codes (NA is Namibia).",
            "V. Batagelj, from OpenAlex.",
            "not stated",
            "stand-in",
            "Collaboration",
        ),
        build.collaboration,
        _OPENALEX,
    ),
    "les_miserables": Entry(
        About(
            "Joint appearances of the characters in Les Misérables.",
            "D. E. Knuth, The Stanford GraphBase (1993), through networkx.",
            "distributed with networkx (BSD-3-Clause)",
            "example",
        ),
        build.les_miserables,
    ),
}
