"""The fits behind an ensemble, as plain arrays, so that new items can be labelled alike. No pickle is kept."""

import base64
import hashlib
import io
import json
import os
import warnings
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ..errors import InputError
from ..io.matrix import read_chunks
from ..io.readers.variables import readable_as
from ..io.storage import groups
from ..io.storage.locations import Location
from .members import Fitted, Member
from .preparation import Preparation

ARRAY = "fits"
CHUNK = 1 << 24


class Fits(NamedTuple):
    """Each input labels an item by the nearest of its centres."""

    features: list[str] | int  # their names or, without any, their number
    preparation: Preparation
    inputs: list[str]
    centres: list[np.ndarray]
    columns: list[np.ndarray | None]  # of the prepared features, those that each input sees

    def arrays(self) -> dict[str, np.ndarray]:
        names = json.dumps({"features": self.features, "inputs": self.inputs}).encode()
        arrays = {"names": np.frombuffer(names, np.uint8), **self.preparation._asdict()}
        for j, (centres, columns) in enumerate(zip(self.centres, self.columns)):
            arrays |= {f"centres_{j}": centres, f"columns_{j}": columns}
        return {name: array for name, array in arrays.items() if array is not None}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray]) -> "Fits":
        names = json.loads(arrays["names"].tobytes())
        inputs = range(len(names["inputs"]))
        return cls(
            names["features"],
            Preparation(*map(arrays.get, Preparation._fields)),
            names["inputs"],
            [arrays[f"centres_{j}"] for j in inputs],
            [arrays.get(f"columns_{j}") for j in inputs],
        )

    def fitted(self) -> list[Fitted]:
        from sklearn.cluster import KMeans

        def predictor(centres: np.ndarray) -> Any:
            with warnings.catch_warnings(action="ignore"):  # two centres may be the same
                clusterer = KMeans(len(centres), init=centres, n_init=1, max_iter=1).fit(centres)
            clusterer.cluster_centers_ = np.ascontiguousarray(centres)  # the fit may have rounded them
            return clusterer

        members = (
            Member(name, predictor(own), 0, columns, 0)
            for name, own, columns in zip(self.inputs, self.centres, self.columns)
        )
        return [Fitted(member, len(centres)) for member, centres in zip(members, self.centres)]


def fits_of(fitted: list[Fitted], features: list[str] | int, preparation: Preparation) -> Fits | None:
    """None unless all are k-means, since other clusterers are more than their centres."""
    from sklearn.cluster import KMeans, MiniBatchKMeans

    members = [own.member for own in fitted]
    if not all(type(member.clusterer) in (KMeans, MiniBatchKMeans) for member in members):
        return None
    centres = [member.clusterer.cluster_centers_ for member in members]
    return Fits(
        features, preparation, [member.name for member in members], centres, [member.columns for member in members]
    )


def fit_name(fitted: list[Fitted]) -> str:
    """The same for the same fits, and for no others."""
    return hashlib.sha256("".join(own.digest for own in fitted).encode()).hexdigest()[:16]


def _as_bytes(fits: Fits) -> bytes:
    """An .npz file."""
    file = io.BytesIO()
    arrays: dict[str, Any] = fits.arrays()
    np.savez(file, **arrays)
    return file.getvalue()


def frame_attributes(fits: Fits | None, name: str) -> dict[str, Any]:
    """The fits are text there, since pandas copies `attrs` often and saves them as JSON."""
    return {"dconsensus": {"fit": name, ARRAY: fits and base64.b64encode(_as_bytes(fits)).decode()}}


def write_fits(group: Any, fits: Fits) -> None:
    data = np.frombuffer(_as_bytes(fits), np.uint8)
    groups.create_array(group, ARRAY, data.shape, (CHUNK,), "u1", 0)[:] = data


def _from_bytes(data: bytes, source: str) -> Fits:
    with readable_as("the fits of an ensemble", source):
        return Fits.from_arrays(dict(np.load(io.BytesIO(data), allow_pickle=False)))


def read_fits(like: Any, storage_options: dict[str, Any] | None) -> tuple[Fits, str]:
    """From a store or a data frame that `ensemble` made. Returns also their name."""
    if isinstance(like, str | os.PathLike):
        location = Location.of(like, storage_options)
        group = groups.open_group(location, "store")
        source = str(location)
        name = group.attrs.get("fit")
        data = read_chunks(group[ARRAY], slice(None), location).tobytes() if ARRAY in group else None
    else:
        facts = getattr(like, "attrs", {}).get("dconsensus", {})
        source = "what like= was given"
        name = facts.get("fit")
        data = base64.b64decode(facts[ARRAY]) if facts.get(ARRAY) else None
    if name is None:
        raise InputError(
            f"{source} holds no fits. Only what `ensemble` has made since version 0.3 does, so make it anew."
        )
    if data is None:
        raise InputError(
            f"{source} holds no fits: only those of k-means can be kept, and only where `ensemble` wrote them. "
            "Make one ensemble of the old and the new items together."
        )
    return _from_bytes(data, source), name
