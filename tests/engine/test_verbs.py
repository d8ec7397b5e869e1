"""The verbs by themselves, on threads."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dconsensus.engine import shuffle
from dconsensus.engine.backend import Threads
from dconsensus.engine.scratch import Scratch
from dconsensus.engine.tasks import Step
from dconsensus.engine.verbs import Engine
from dconsensus.io.storage.destination import PROOF
from dconsensus.io.storage.locations import Location


def emit(call, keys):
    return shuffle.emit(call, "runs", shuffle.records_of(key=keys[call.index], value=np.arange(len(keys[call.index]))))


def receive(call, records):
    return [np.empty(0, np.uint64) if records is None else records["key"]]


def shuffled(engine, keys, most):
    [emitted] = engine.map([Step("emit", emit, (keys,))], len(keys))
    parts = engine.shuffle(emitted.records("runs", emitted), most)
    return engine.map([Step("receive", receive, (parts,))], parts.count)[0].fetch() if parts.count else []


def engine_in(folder):
    (Location.of(folder) / PROOF).write(b"")
    return Engine(Threads(2), Location.of(folder), progress=False)


@settings(max_examples=25)
@given(st.integers(1, 90), st.sampled_from([3, 1000, 2**64]), st.integers(5, 200), st.booleans(), st.integers(0, 99))
def test_a_shuffle_keeps_each_record_once_and_equal_keys_together(tmp_path_factory, runs, span, most, stored, seed):
    rng = np.random.default_rng(seed)
    keys = [rng.integers(span, size=rng.integers(1, 30), dtype=np.uint64) for _ in range(runs)]
    engine = engine_in(tmp_path_factory.mktemp("job")) if stored else Engine(Threads(2), progress=False)
    parts = [np.sort(part) for part in shuffled(engine, keys, most) if len(part)]
    assert np.array_equal(np.concatenate(parts), np.sort(np.concatenate(keys)))
    assert all(one[-1] < other[0] for one, other in zip(parts, parts[1:]))  # noqa: RUF007


def test_the_reads_of_a_shuffle_grow_linearly(tmp_path, monkeypatch):
    load, loads = Scratch.load, []
    monkeypatch.setattr(Scratch, "load", lambda scratch, piece: loads.append(piece) or load(scratch, piece))
    counts = []
    for runs in (100, 400):
        loads.clear()
        shuffled(engine_in(tmp_path / str(runs)), np.random.default_rng(0).integers(2**63, size=(runs, 300)), 300)
        counts.append(len(loads))
    assert counts[1] < 5 * counts[0]


@pytest.mark.parametrize("per_task", [1, 5])
def test_results_are_combined_in_order(per_task):
    engine = Engine(Threads(2), progress=False)
    step = Step("spell", lambda call, mark: f"{call.index}{mark}", (engine.broadcast("."),), "".join)
    assert engine.map([step], 70, per_task=per_task)[0].fetch() == "".join(f"{i}." for i in range(70))
