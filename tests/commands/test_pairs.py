"""Reading tables of pairs and of verdicts."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from processes import after_stage

import dconsensus
from dconsensus import InputError, consensus

SPLINK = pd.DataFrame(
    {
        "match_weight": [3.2, 4.2, -3.2, 2.0],
        "match_probability": [0.9, 0.95, 0.1, 0.8],
        "unique_id_l": list("abcd"),
        "unique_id_r": list("bcde"),
        "city_l": list("xxyy"),
        "city_r": list("xyyy"),
    }
)
EXPECTED = {"a": 0, "b": 0, "c": 0, "d": 1, "e": 1}


def clusters(path):
    return dconsensus.load(path).to_frame()["cluster"].to_dict()


@pytest.mark.parametrize("name", ["pairs.parquet", "pairs.csv", "pairs.xlsx"])
def test_splinks_pairs_are_detected(cli, name):
    getattr(SPLINK, "to_" + name[6:].replace("xlsx", "excel"))(name, index=False)
    facts = cli("run", name, "-o", "out.zarr", "--report", "page.html", "--json").json
    assert clusters("out.zarr") == EXPECTED and facts["pairs"] == {"inputs": [0], "listed": [4], "unlisted": [0.05]}
    assert facts["cost"] == 0.5 and facts["notices"] == [] and "scored by match_probability" in facts["read"]
    assert "scored by match_probability" in cli("info", name).out
    assert "only `dconsensus run` takes" in cli("import", name, "-o", "store.zarr", status=2).err
    Path("new.csv").write_text("id,cluster\nx,1\n")
    assert "came from pairs" in cli("assign", "new.csv", "--to", "out.zarr", status=2).err


def test_pairs_that_are_named_and_items_that_are_in_none(cli):
    Path("edges.txt").write_text("1 2\n2 3\n3 1\n3 4\n5 6\n")
    Path("items.csv").write_text("id\n9\n6\n")
    facts = cli("run", "edges.txt", "--pairs", "0,1", "--items", "items.csv", "-o", "out.csv", "--json").json
    assert clusters("out.csv") == {"9": 2, "6": 1, "1": 0, "2": 0, "3": 0, "4": 3, "5": 1}
    assert facts["cost"] == 1 and facts["pairs"]["unlisted"] == [1]


def test_pairs_are_never_read_as_labels_without_a_word(cli):
    rng = np.random.default_rng(0)
    pairs = pd.DataFrame({"one": rng.integers(60, size=200), "other": rng.integers(60, size=200), "x": rng.random(200)})
    for frame in (
        pairs,
        pairs[["one", "other"]],
        pairs.astype({"one": str}).assign(
            one=lambda own: "n" + own["one"], other=lambda own: "n" + own["other"].astype(str)
        ),
    ):
        frame.to_csv("in.csv", index=False)
        assert "--pairs one,other" in cli("run", "in.csv").err
    pd.DataFrame(rng.integers(4, size=(200, 2)), columns=["one", "other"]).to_csv("in.csv", index=False)
    assert "--pairs" not in cli("run", "in.csv").err


def test_repeats_and_loops():
    pairs = pd.DataFrame({"left": list("abbc"), "right": list("baac"), "score": [0.2, 0.9, 0.1, 1]})
    result = consensus(pairs)
    assert result.to_frame()["cluster"].to_dict() == {"a": 0, "b": 0, "c": 1} and result.cost == 0.1
    assert [
        "itself" in result.summary["notices"][0],
        "2 of its rows repeat a pair" in result.summary["notices"][1],
    ] == [True] * 2


def test_ids_within_datasets():
    pairs = SPLINK.head(2).assign(unique_id_l=1, unique_id_r=[1, 2], source_dataset_l="a", source_dataset_r="b")
    records = pd.DataFrame({"source_dataset": list("abb"), "unique_id": [1, 1, 2], "city": "x"})
    assert consensus(pairs, one_per=records).to_frame()["cluster"].to_dict() == {"a|1": 0, "b|1": 1, "b|2": 0}


def test_weights_go_by_the_order_of_the_sources_or_by_their_names(cli):
    SPLINK.to_csv("scored.csv", index=False)
    pd.DataFrame({"id": list("abcdef"), "run1": [0, 0, 1, 1, 2, 2], "run2": [0, 0, 1, 1, 2, 2]}).to_csv(
        "runs.csv", index=False
    )
    first = consensus(["scored.csv", "runs.csv"], weights=[50, 1, 1], unlisted=0)
    assert first.inputs["name"] == ["scored", "runs:run1", "runs:run2"] and first.labels[0] == first.labels[2]
    second = consensus(["runs.csv", "scored.csv"], weights={"scored": 50, "runs:run1": 1, "runs:run2": 1}, unlisted=0)
    assert second.inputs["weight"] == [1, 1, 50] and second.cost == first.cost


@pytest.mark.parametrize(
    ("change", "options", "words"),
    [
        ({"match_probability": [90, 95, 10, 80]}, {}, "row 1: the score is 90, but must be a probability"),
        ({"match_probability": [0.9, None, 0.1, 1]}, {}, "row 2: the score is missing"),
        ({"match_probability": list("abcd")}, {}, "has no scores"),
        ({"unique_id_r": ["b", None, "d", "e"]}, {}, "row 2: the pair lacks one of its ids"),
        ({"probability": 0.5}, {}, "which column is their score"),
        ({}, {"method": "tree"}, "tables of pairs work with --method auto, pivot, ls and vote, but not with tree"),
        ({}, {"method": "pivot", "apart": []}, "--apart works with --method auto, ls and vote, but not with pivot"),
        ({}, {"clusters": 2}, "--clusters does not work with tables of pairs"),
        ({}, {"loss": "vi"}, "--loss vi does not work"),
        ({}, {"unlisted": 2}, "--unlisted must be from 0 to 1"),
        ({}, {"pairs": "x,y"}, "--pairs names .*x.* has the columns"),
        ({}, {"together": [("a", "b", "c")]}, "two values for each row"),
        ({}, {"together": SPLINK[["city_l", "city_r", "match_weight"]]}, "takes two ids a row"),
    ],
)
def test_refusals(change, options, words):
    with pytest.raises(InputError, match=words):
        consensus(SPLINK.assign(**change), **options)


@pytest.mark.parametrize(
    "text",
    ["a,b\n", "left,right\na,b\n", "id1;id2\r\nb;a\r\n\r\n", "a\tb\nd\ta\n", "unique_id_l,unique_id_r,by\na,b,Ann\n"],
)
def test_no_verdict_passes_for_a_header(cli, text):
    SPLINK.to_parquet("pairs.parquet")
    Path("apart.csv").write_text(text)
    assert "note" not in cli("run", "pairs.parquet", "--apart", "apart.csv", "-o", "out.csv").err
    assert clusters("out.csv")["a"] != clusters("out.csv")["b"]


def test_an_empty_table_of_verdicts_is_no_constraint(cli):
    SPLINK.to_parquet("pairs.parquet")
    for text in ("left,right\n", ""):
        Path("apart.csv").write_text(text)
        cli("run", "pairs.parquet", "--apart", "apart.csv", "-o", "out.csv", "--force")
        assert clusters("out.csv") == EXPECTED


def test_resuming_knows_the_verdicts(cli):
    def interrupt():
        raise KeyboardInterrupt

    SPLINK.to_parquet("pairs.parquet")
    options = {"output": "out.zarr", "resume": True, "apart": [("d", "e")]}
    with pytest.raises(KeyboardInterrupt), after_stage("solve pieces", interrupt):
        consensus("pairs.parquet", **options)
    for _ in ("it goes on", "it is done"):
        assert consensus("pairs.parquet", **options).n_clusters == 3
    with pytest.raises(InputError, match="the input has changed"):
        consensus("pairs.parquet", **options | {"apart": [("a", "b")]})


def matcher(entity, seed, alone, merged):
    rng = np.random.default_rng(seed)
    labels = np.cumsum(rng.random(len(entity)) >= merged)[entity]
    return np.where(rng.random(len(entity)) < alone, -1, labels)


@pytest.mark.parametrize("block_rows", [None, 1500])
def test_near_copies_are_named_and_count_once(block_rows):
    entity = np.arange(4000) // 3
    good = [matcher(entity, seed, 0.04, 0.02) for seed in range(3)]
    poor = matcher(entity, 3, 0.3, 0.3)
    copies = [np.where(np.random.default_rng(seed).random(4000) < 0.005, -1, poor) for seed in range(4, 8)]
    labels = np.stack(good + copies, axis=1)
    outvoted, weighed = (consensus(labels, weights=weights, block_rows=block_rows) for weights in (None, "auto"))
    assert "the inputs 3, 4, 5, 6 are near copies" in outvoted.summary["notices"][0]
    assert weighed.inputs["weight"] == [1] * 3 + [0.25] * 4 and weighed.summary["notices"] == []
    f1 = [dconsensus.compare(result, entity)["f1"] for result in (outvoted, weighed, consensus(labels[:, :4]))]
    assert f1[0] < 0.8 and f1[1] >= f1[2] - 0.01
    alike = np.stack([matcher(entity, seed, 0.005, 0.002) for seed in range(5)], axis=1)
    for own in (labels[:, :4], alike):
        assert set(consensus(own, weights="auto", block_rows=block_rows).inputs["weight"]) == {1}


def test_near_copies_among_tables_of_pairs():
    def table(seed):
        left = np.random.default_rng(seed).permutation(300)[:200]
        return pd.DataFrame({"left": 2 * left, "right": 2 * left + 1})

    tables = [table(0), table(0), table(0), table(1), table(2)]
    assert "0, 1, 2 are near copies" in consensus(tables).summary["notices"][0]
    assert consensus(tables, weights="auto").inputs["weight"] == [1 / 3] * 3 + [1, 1]


def test_a_failure_is_json_too(cli):
    failure = json.loads(cli("run", "nowhere.csv", "--json", status=2).out)
    assert failure == {"error": "nowhere.csv cannot be read: it does not exist.", "status": 2}
    assert json.loads(cli("run", "--no-such-flag", "--json", status=2).out)["status"] == 2


def test_a_header_in_words_or_without_rows(tmp_path):
    path = tmp_path / "pairs.csv"
    path.write_text("Unique Id L,Unique Id R,Match Probability\na,b,0.9\nb,c,0.1\n")
    assert consensus(path).labels.tolist() == [0, 0, 1]
    path.write_text("unique_id_l,unique_id_r,match_probability\n")
    with pytest.raises(InputError, match=r"no pairs|no items|no rows|empty"):
        consensus(path)
