import importlib
import pickle

import numpy as np
import pytest

import jwsbm

# The modules of release 0.1.0, but for the search's internal ones.
MODULES = """
_version analysis analysis.alpha analysis.assignment analysis.checks analysis.compare
analysis.draw analysis.goodness analysis.holdout analysis.motifs analysis.pairs analysis.predict
analysis.predictor analysis.ranking analysis.rates analysis.sample analysis.scores analysis.table
analysis.validate annotate assembly cli cli.cache cli.commands cli.model cli.parser cli.tables
columns convert core datasets datasets.build datasets.catalogue datasets.download errors estimator
existence families families.arrays families.base families.check families.continuous
families.discrete families.encoding families.evaluate families.laws families.mixture
families.numerical families.posterior families.registry families.screen families.support
families.table inference inference.bp inference.compiled inference.layout inference.loop
inference.operators inference.problem inference.starts inference.vb io io.arguments io.arrays
io.arrow io.assemble io.atomic io.cells io.edges io.files io.graph io.headers io.info io.layout
io.markup io.matlab io.matrix io.options io.pajek io.read io.schema io.sheets io.store io.table
io.text io.vertices io.write layer model network padding parameters plot plot.charts plot.figure
plot.graph plot.matrices plot.scales plot.scene plot.svg plot.view report report.page result
search search.fit sorting special summary
"""


def test_every_released_module_imports():
    for name in MODULES.split():
        assert importlib.import_module(f"jwsbm.{name}").__name__ == f"jwsbm.{name}"


@pytest.mark.parametrize(
    ("module", "name"),
    [
        ("network", "Network"),
        ("result", "Fit"),
        ("search.fit", "fit"),
        ("io.store", "load"),
        ("io.read", "read"),
        ("analysis", "cross_validate"),
        ("analysis.validate", "cross_validate"),
    ],
)
def test_a_released_path_gives_the_public_object(module, name):
    assert getattr(importlib.import_module(f"jwsbm.{module}"), name) is getattr(jwsbm, name)


def test_the_paths_that_released_pages_name_still_work():
    from jwsbm.convert import as_network

    from jwsbm.analysis.holdout import hold_out
    from jwsbm.io.write import write_results

    assert write_results is jwsbm.report.write_results
    assert hold_out(as_network(np.ones((5, 5)))).training.m == 8
    assert jwsbm.convert.as_network is as_network


def test_a_pickle_finds_what_it_names():
    assert pickle.loads(b"cjwsbm.network\nNetwork\n.") is jwsbm.Network
    assert pickle.loads(b"cjwsbm.io.schema\nunpack\n.").__name__ == "unpack"
    assert pickle.loads(pickle.dumps(jwsbm.fit)) is jwsbm.fit


def test_every_public_name_exists_and_no_other_is_made_up():
    for module in (jwsbm, jwsbm.analysis):
        assert all(hasattr(module, name) for name in module.__all__)
        assert not hasattr(module, "nothing")
    with pytest.raises(ModuleNotFoundError):
        importlib.import_module("jwsbm.nothing")
