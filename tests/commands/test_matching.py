"""What has names is matched by name."""

import tempfile
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import slow
from hypothesis import given, settings
from hypothesis import strategies as st

from dconsensus import InputError, compare, consensus, ensemble, load

IDS = pd.Index([f"s{i}" for i in range(36)], name="sample")
KIND = pd.Series(np.arange(36) % 5 % 3, IDS, name="group")
LABELS = pd.DataFrame({f"run{j}": (KIND + j) % 3 for j in range(4)})
POINTS = pd.DataFrame((np.random.default_rng(0).normal(size=(36, 3)) + 14 * np.eye(3)[KIND]).round(2), IDS, list("xyz"))


@pytest.fixture(scope="module")
def fitted():
    runs = ensemble(POINTS, inputs=4)
    return consensus(LABELS), runs


def save(frame, path, rng):
    """As someone might: in any order, perhaps with row numbers, in any dialect."""
    table = frame.iloc[rng.permutation(len(frame)), rng.permutation(frame.shape[1])].reset_index()
    if rng.random() < 0.3:
        table = table.iloc[:, rng.permutation(table.shape[1])]
    table.index += rng.integers(2)
    separator = rng.choice([",", ";", "\t"])
    table.to_csv(
        path,
        index=rng.random() < 0.5,
        sep=separator,
        decimal="," if separator == ";" else ".",
        quoting=rng.choice([0, 1, 2]).item(),
        lineterminator=rng.choice(["\n", "\r\n", separator + "\n"]).item(),
        encoding=rng.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"]).item(),
    )
    return path


@settings(max_examples=settings.default.max_examples // 2)
@given(seed=st.integers(0, 2**32))
def test_any_order_and_dialect_gives_the_same_answer_or_a_refusal(fitted, seed):
    (result, runs), rng = fitted, np.random.default_rng(seed)
    answered = 0
    with tempfile.TemporaryDirectory() as folder:
        a, b, labels, points = (
            save(frame, Path(folder, f"{i}.csv"), rng)
            for i, frame in enumerate([KIND.to_frame()] * 2 + [LABELS, POINTS])
        )
        with suppress(InputError):
            assert (compare(a, b)["ari"], compare(a, KIND)["n_items"]) == (1, 36)
            answered += 1
        with suppress(InputError):
            result.assign(labels, output=Path(folder, "out.csv"))
            assert pd.read_csv(Path(folder, "out.csv"), index_col=0)["cluster"][IDS].tolist() == result.labels.tolist()
            answered += 1
        with suppress(InputError):
            assert np.array_equal(ensemble(points, like=runs).loc[IDS], runs)
            answered += 1
    assert answered


def test_series_are_joined_by_their_index_and_arrays_by_position():
    plain = KIND.reset_index(drop=True)
    assert (compare(plain[:30], plain[10:])["ari"], compare(plain[:30], plain[10:])["n_items"]) == (1, 20)
    shuffled = plain.sample(frac=1, random_state=0)
    assert compare(shuffled.to_numpy(), shuffled)["ari"] == 1
    assert compare([set(IDS[kind == KIND]) for kind in range(3)], KIND)["ari"] == 1


def test_counting_from_0_and_from_1_is_no_overlap(cli):
    LABELS.to_csv("in.csv", index=False)
    KIND.set_axis(range(1, 37)).to_csv("from_r.csv")
    cli("run", "in.csv", "-o", "out.csv")
    done = cli("compare", "out.csv", "from_r.csv", "--json")
    assert (done.json["ari"], done.json["n_items"]) == (1, 36) and "position" in done.err


def test_an_id_of_two_columns(cli):
    table = pd.DataFrame({"source": np.repeat(["a", "b"], 18), "number": np.arange(36) % 18, "entity": KIND.values})
    table.to_csv("a.csv", index=False)
    table.sample(frac=1, random_state=0).to_csv("b.csv", index=False)
    assert cli("compare", "a.csv", "b.csv", "--id-column", "source,number", "--json").json["ari"] == 1


def test_each_side_is_read_by_itself(cli):
    KIND.to_csv("table.txt", sep=" ", header=False)
    Path("sets.txt").write_text("".join(" ".join(IDS[kind == KIND]) + "\n" for kind in range(3)))
    assert cli("compare", "table.txt", "sets.txt", "--layout", "sets", "--json").json["ari"] == 1


def test_inputs_and_weights_go_by_name(tmp_path):
    result = consensus([LABELS[name] for name in LABELS])
    assert np.array_equal(result.assign([LABELS[name] for name in reversed(list(LABELS))]), result.labels)
    numbered = LABELS.set_axis(range(4), axis=1)
    assert np.array_equal(consensus(numbered).assign(numbered.iloc[:, ::-1]), result.labels)
    spaced = LABELS.add_prefix(" ")
    consensus(spaced, output=tmp_path / "out.zarr")
    assert np.array_equal(load(tmp_path / "out.zarr").assign(spaced), result.labels)
    disputed = pd.DataFrame(slow.planted(36, 3, 4, redraw=1), columns=list("abc"))
    assert consensus(disputed, weights=pd.Series({"c": 9, "a": 1, "b": 1})).summary["equals_inputs"] == ["c"]
    with pytest.raises(InputError):
        consensus(disputed, weights={"a": 1, "b": 1, "d": 1})
