"""The public names: their docstrings, their types and their conventions."""

import doctest
import inspect
import pickle
import re
import subprocess
import sys
from dataclasses import fields
from typing import get_args

import numpy as np
import pandas as pd
import pytest
import slow
from sklearn.utils.estimator_checks import check_estimator

import dconsensus
from dconsensus import ConsensusClustering, Result, consensus, records
from dconsensus.options import EnsembleOptions, LinkOptions, ReadOptions, RunOptions, SearchOptions
from dconsensus.registry import METHODS, MethodName

PUBLIC = {name: getattr(dconsensus, name) for name in [*dconsensus.__all__, "ConsensusClustering"] if name[0] != "_"}
PUBLIC |= {f"Result.{name}": own for name, own in vars(Result).items() if name[0] != "_"}
PUBLIC |= {f"ConsensusClustering.{name}": getattr(ConsensusClustering, name) for name in ("fit", "predict")}
LABELS = pd.DataFrame(slow.planted(300, 6, 4, redraw=0.02), [f"c{i}" for i in range(300)]).add_prefix("run")
CANNOT_APPLY = {
    "check_clustering": "it gives coordinates, which are no labels",
    "check_positive_only_tag_during_fit": "it gives fractions, which are refused as measurements",
}


@pytest.mark.parametrize("name", PUBLIC)
def test_a_docstring_has_all_parameters_and_an_example_that_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    own = PUBLIC[name]
    text = inspect.getdoc(own)
    if inspect.isfunction(own) or own is ConsensusClustering:
        listed = {word for line in re.findall(r"^\*\*\w+|^[\w, ]+ :", text, re.M) for word in re.findall(r"\w+", line)}
        assert set(inspect.signature(own).parameters) - {"self"} <= listed
    example = doctest.DocTestParser().get_doctest(text, {"dconsensus": dconsensus, "np": np}, name, None, 0)
    outcome = doctest.DocTestRunner().run(example)
    assert outcome.attempted and not outcome.failed


@pytest.mark.parametrize(
    ("function", "groups"),
    [(consensus, [SearchOptions, LinkOptions, ReadOptions, RunOptions]), (dconsensus.ensemble, [EnsembleOptions])],
)
def test_signatures_have_the_declared_defaults(function, groups):
    parameters = inspect.signature(function).parameters
    for own in (own for group in groups for own in fields(group)):
        assert parameters[own.name].default == own.default


def test_types_list_what_there_is(tmp_path):
    assert set(get_args(MethodName)) == set(METHODS)
    result = consensus(LABELS, method="tree", output=tmp_path / "out.zarr", ids_from=tmp_path / "out.zarr")
    summary, comparison = result.summary, dconsensus.compare(result, result)
    for value, kind in [
        (summary, records.Summary),
        (summary["tree"], records.TreeSummary),
        (summary["inputs"], records.InputFigures),
        (summary["stable_ids"], records.StableIds),
        (comparison, records.Comparison),
        (comparison["matches"], records.Matches),
    ]:
        assert set(value) <= set(kind.__annotations__) and kind.__required_keys__ <= set(value)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.SkipTestWarning")
def test_the_estimator_follows_scikit_learn():
    checks = check_estimator(ConsensusClustering(), expected_failed_checks=CANNOT_APPLY, on_fail=None)
    assert {own["check_name"]: str(own["exception"])[:300] for own in checks if own["status"] == "failed"} == {}


def test_the_estimator_has_both_names_and_knows_its_features():
    theirs = ConsensusClustering(method="vote", n_clusters=3, random_state=5).fit(LABELS)
    ours = ConsensusClustering(method="vote", clusters=3, seed=5).fit(LABELS)
    assert np.array_equal(theirs.labels_, ours.labels_) and list(theirs.feature_names_in_) == list(LABELS)
    assert np.array_equal(theirs.predict(LABELS.iloc[:, ::-1]), theirs.predict(LABELS))
    assert not hasattr(theirs.fit(LABELS.to_numpy()), "feature_names_in_")
    with pytest.raises(dconsensus.InputError, match="one option"):
        ConsensusClustering(n_clusters=2, clusters=3).fit(LABELS)


@pytest.mark.parametrize("output", [None, "out.zarr", "out.csv"])
@pytest.mark.parametrize("block_rows", [None, 100])
def test_results_can_be_pickled(tmp_path, output, block_rows):
    result = consensus(LABELS, method="tree", block_rows=block_rows, output=output and tmp_path / output)
    for own in [result, *([dconsensus.load(tmp_path / output)] if output else [])]:
        for _ in range(2):  # before and after it has made what it makes on demand
            copy = pickle.loads(pickle.dumps(own))
            assert copy.to_frame().equals(own.to_frame()) and str(copy) == str(own)
            assert np.array_equal(np.asarray(copy.cut(2)), np.asarray(own.cut(2)))
    assert np.array_equal(pickle.loads(pickle.dumps(result)).assign(LABELS), np.asarray(result.labels))


def test_a_notebook_shows_the_verdict():
    page = consensus(LABELS, method="tree")._repr_html_()
    assert "<table" in page and "distinct" in page


def test_an_unchecked_numba_uses_its_own_cache(tmp_path, monkeypatch):
    code = """
import sys, numba, numpy as np
numba.version_info = numba.version_info._replace(short=(9, 9))
from dconsensus.kernels import crosstab
assert crosstab.sizes_and_firsts(np.array([1, 0, 1]), 2)[0].tolist() == [1, 2]
assert not {"dconsensus.kernels.cache", "dconsensus.kernels.compiling"} & set(sys.modules)
print(sum(crosstab._sizes_and_firsts.stats.cache_hits.values()))
"""
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    assert [int(subprocess.check_output([sys.executable, "-c", code])) for _ in range(2)] == [0, 1]
