import dask.array as da
import numpy as np
import pytest
import slow
import zarr
from hypothesis import given, settings
from hypothesis import strategies as st
from slow import cases

import dconsensus
from dconsensus import InputError, consensus

METHODS = slow.methods(lambda method: method.runs and not method.most_rows)
fewer = settings(max_examples=settings().max_examples // 2)


@fewer
@given(cases(200), st.integers(9, 70), st.tuples(st.integers(5, 200), st.integers(1, 40)))
def test_pivot_does_not_depend_on_chunks_or_blocks(case, block_rows, chunks):
    options = {"method": "pivot", "runs": 2, "sample": (len(case.weights) + 1) // 2, **case.options}
    whole, cut = (
        consensus(case.labels, **options),
        consensus(da.from_array(case.labels, chunks), block_rows=block_rows, **options),
    )
    assert np.array_equal(whole.labels, cut.labels) and whole.run_costs == cut.run_costs
    assert whole.inputs == cut.inputs and np.allclose(whole.confidence, cut.confidence, equal_nan=True)
    assert np.array_equal(whole.clusters["size"], cut.clusters["size"])
    assert np.allclose(whole.clusters["cohesion"], cut.clusters["cohesion"], equal_nan=True)
    for key in ("size_counts", "cluster_agreement", "item_agreement", "item_clusters"):
        assert whole._details.overview[key] == cut._details.overview[key]


@fewer
@given(cases(120), st.sampled_from(METHODS), st.integers(5, 40), st.booleans())
def test_cost_is_exact_and_labels_are_canonical(case, method, block_rows, wide):
    labels = np.where(case.labels < 0, case.labels, case.labels * 2**45) if wide else case.labels
    result = consensus(labels, method=method, block_rows=block_rows, **case.options)
    assert result.cost == case.cost(result.labels)
    order = [(-np.sum(result.labels == c), np.argmax(result.labels == c)) for c in range(result.n_clusters)]
    assert order == sorted(order) and result.labels.max() + 1 == result.n_clusters
    assert dconsensus.cost(labels, result.labels, block_rows=block_rows, **case.options) == result.cost


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    "labels", [slow.mixed(missing=0.05, noise=0.05), slow.planted(1500, 8, 500)], ids=["mixed", "tiny"]
)
def test_as_good_as_in_memory(method, labels):
    whole, cut = (consensus(labels, method=method, block_rows=rows) for rows in (None, 300))
    assert not cut.summary["plan"]["in_memory"] and cut.cost <= whole.cost * (1.05 if method == "vote" else 1.01)
    if method == "auto":
        assert 0.8 * whole.lower_bound < cut.lower_bound <= whole.cost
        assert ("sampled" in str(cut)) == (not cut.summary["optimal"])


def test_ils_keeps_within_pivot_clusters():
    labels = slow.mixed()
    inner, outer = (consensus(labels, method=method, block_rows=200) for method in ("ils", "pivot"))
    assert inner.cost < outer.cost and len(set(zip(inner.labels, outer.labels))) == inner.n_clusters


@pytest.mark.parametrize("method", ["auto", "ls", "vote"])
@pytest.mark.parametrize("count", [2, 20, 250])
def test_constraints(method, count):
    labels = slow.mixed()
    exact, most = (
        consensus(labels, method=method, block_rows=400, **{name: count}) for name in ("clusters", "max_clusters")
    )
    assert exact.n_clusters == count >= most.n_clusters
    assert (exact.cost, most.cost) == (dconsensus.cost(labels, exact.labels), dconsensus.cost(labels, most.labels))


def test_auto_is_no_worse_than_an_input_that_the_sample_cannot_find():
    labels = np.tile(np.arange(3000)[:, None] // 2, 3)
    labels[:, 2] = np.random.default_rng(0).integers(1500, size=3000)
    assert consensus(labels, block_rows=400, effort="low").cost <= consensus(labels, method="pick").cost


@pytest.mark.parametrize("redrawn", [0.1, 0.3])  # with few, only some runs need a last round
def test_runs_share_their_reads(monkeypatch, redrawn):
    def job(**options):
        return consensus(slow.planted(3000, 24, 6, redrawn), method="pivot", block_rows=500, **options)

    monkeypatch.setattr("dconsensus.algorithms.blocks.run_seed", lambda options, run: options.seed + run)
    together, alone = job(runs=16), [job(seed=seed) for seed in range(16)]
    assert together.run_costs == [result.cost for result in alone]
    assert together.summary["plan"]["reads"] == max(result.summary["plan"]["reads"] for result in alone)


def test_one_chunk_per_column(tmp_path):
    labels = slow.mixed(40_000, 40) * 2**40
    zarr.create_array(tmp_path / "in.zarr", data=labels[:, :], chunks=(40_000, 1))
    result = consensus(tmp_path / "in.zarr", method="pivot", memory="450MB", block_rows=4000)
    assert np.array_equal(result.labels, consensus(labels, method="pivot").labels)


def test_an_impossible_budget_names_the_least(tmp_path):
    labels = slow.mixed()
    with pytest.raises(InputError, match=r"least that will do is (\d+MB)") as refusal:
        consensus(labels, memory="1MB")
    least = int(str(refusal.value).split()[-1][:-3])
    assert consensus(labels, method="pivot", memory=f"{least}MB").n_clusters
    with pytest.raises(InputError):
        consensus(labels, memory=f"{least - 10}MB")


@pytest.mark.parametrize("sizes", ["equal", "power-law", "mixed"])
def test_generate_plants_what_is_found(cli, sizes):
    cli(
        "generate",
        "-o",
        "m.zarr",
        "-n",
        3000,
        "-k",
        20,
        "--clusters",
        9,
        "--sizes",
        sizes,
        "--missing-share",
        0.05,
        "--noise-share",
        0.02,
    )
    result = consensus("m.zarr")
    assert (
        result.cost <= cli("cost", "m.zarr", "--labels", "m.truth.zarr", "--json").json["cost"] <= 1.001 * result.cost
    )
    assert result.summary["missing_cells"] == pytest.approx(3000, rel=0.1) and result.summary[
        "noise_cells"
    ] == pytest.approx(1200, rel=0.1)


def test_generate_correlated_binary_columns(cli):
    cli("generate", "-o", "m.zarr", "-n", "4e4", "-k", 6, "--sizes", "binary", "--mean", 0.3, "--correlation", 0.7)
    cells = zarr.open_array("m.zarr")[:]
    assert cells.mean() == pytest.approx(0.3, abs=0.01)
    assert np.corrcoef(cells.T)[np.triu_indices(6, 1)] == pytest.approx(0.7, abs=0.015)
