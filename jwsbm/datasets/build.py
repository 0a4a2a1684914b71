"""From each upstream file to its network."""

import csv
import warnings
import zipfile
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from jwsbm._data.network import Network
from jwsbm.io.formats.pajek import read_pajek
from jwsbm.io.options import Options

_NFL_NAMES_IN_2009 = {"LAR": "STL", "LAC": "SD", "WSH": "WAS", "JAX": "JAC"}
_NFL_DIVISIONS = {
    "AFC East": "BUF MIA NE NYJ",
    "AFC North": "BAL CIN CLE PIT",
    "AFC South": "HOU IND JAC TEN",
    "AFC West": "DEN KC OAK SD",
    "NFC East": "DAL NYG PHI WAS",
    "NFC North": "CHI DET GB MIN",
    "NFC South": "ATL CAR NO TB",
    "NFC West": "ARI SEA SF STL",
}


def tnet(table: str, directed: bool, path: Path) -> Network:
    """Return one of the edge lists in R's tnet."""
    edges = _r_data(path)[table]
    source, target = (edges[end].to_numpy(int) - 1 for end in "ij")
    names = [str(i + 1) for i in range(max(source.max(), target.max()) + 1)]
    weight = edges["w"].to_numpy(float)
    return Network.from_edges(source, target, weight, directed=directed, names=names)


def nfl(path: Path) -> Network:
    """Return the mean score margins of the 2009 regular season."""
    games = [g for g in _records(path) if g["season"] == "2009" and g["playoff"] == "0"]
    teams = [[_NFL_NAMES_IN_2009.get(g[end], g[end]) for g in games] for end in ("team1", "team2")]
    return _margins(teams[0], teams[1], (int(g["score1"]) - int(g["score2"]) for g in games))


def nfl_divisions() -> dict[str, str]:
    """Return each team's division in 2009."""
    return {team: name for name, teams in _NFL_DIVISIONS.items() for team in teams.split()}


def football(path: Path) -> Network:
    """Return the mean goal margins of men's internationals from 2000 to 2024."""
    games = [g for g in _records(path) if "2000" <= g["date"][:4] <= "2024"]
    home, away = ([g[end] for g in games] for end in ("home_team", "away_team"))
    return _margins(home, away, (int(g["home_score"]) - int(g["away_score"]) for g in games))


def senate(path: Path) -> Network:
    """Return how many bills each pair of senators both sponsored."""
    ends, vertices = _senate_graph(path)
    senators = ~vertices["type"]
    sponsored = np.zeros((int(senators.sum()), len(senators)))
    sponsored[ends.min(axis=0), ends.max(axis=0)] = 1
    joint = sponsored @ sponsored.T
    np.fill_diagonal(joint, 0)
    return Network.from_matrix(joint, False, names=vertices["name"][senators])


def senate_parties(path: Path) -> dict[str, str]:
    """Return each senator's party."""
    _, vertices = _senate_graph(path)
    names, parties = (vertices[key][~vertices["type"]].tolist() for key in ("name", "party"))
    return dict(zip(names, parties, strict=True))


def collaboration(path: Path) -> Network:
    """Return the joint papers of 2009, between the countries that had any."""
    with zipfile.ZipFile(path) as archive:
        whole = read_pajek(archive.read("WrldCo2009.net"), Options(directed=False))
    names = np.array(whole.names, object)
    source, target = names[whole.source], names[whole.target]
    return Network.from_edges(source, target, whole.weight, directed=False)


def les_miserables() -> Network:
    """Return the copy of Knuth's network that comes with networkx."""
    import networkx

    source, target, weight = zip(*networkx.les_miserables_graph().edges(data="weight"), strict=True)
    return Network.from_edges(source, target, weight, directed=False)


def _margins(first: list[str], second: list[str], margins: Iterable[int]) -> Network:
    ahead = np.fromiter(margins, float)
    names, ends = np.unique([first + second, second + first], return_inverse=True)
    source, target = ends.reshape(2, -1)
    weight = np.r_[ahead, 0 - ahead]
    return Network.from_edges(source, target, weight, names=names.tolist(), repeats="mean")


def _records(path: Path) -> list[dict[str, str]]:
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def _senate_graph(path: Path) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    # R's igraph is a list: items 3 and 4 are the edges' ends, and item 9 holds the attributes.
    graph = _r_data(path)["senate108"]
    return np.array(graph[2:4], int), graph[8][2]


def _r_data(path: Path) -> dict[str, Any]:
    import rdata

    with warnings.catch_warnings():
        # rdata warns of every R class that has no counterpart in Python.
        warnings.simplefilter("ignore")
        return rdata.read_rda(path)
