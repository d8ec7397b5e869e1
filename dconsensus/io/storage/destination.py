"""An output that is a folder: a Zarr group, or Parquet parts.

It is built in `OUT.partial`, and takes the place of an old one only when it is whole.
"""

import json
import logging
import os
import re
import uuid
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import Any

from ...errors import InputError, JobError
from .groups import marker_of, stamp, unfinished_marker
from .locations import REQUESTS, Location
from .parts import SUMMARY

log = logging.getLogger("dconsensus")
MARKER = "dconsensus-job.json"  # marks a work folder as ours, and names the job that has it
PROOF = "in-use"  # the file by which a task knows that it sees its job's folder
CHECKPOINTS = "checkpoints"
ASIDE = {"zarr.json": "new", SUMMARY: "new.parquet"}  # in a job's folder, by the output's marker
_JOB_FOLDER = re.compile(r"job-[0-9a-f]{16}")

Copier = Callable[[Location, Location, list[str]], None]


def new_job_folder(parent: Location) -> Location:
    """Each job has a folder of its own name, so that it never takes what another has left for its own."""
    return parent / f"job-{uuid.uuid4().hex[:16]}"


def prove(folder: Location) -> None:
    """On a worker that lacks a mount every file is absent, which must not pass for a fact about the job."""
    if not (folder / PROOF).kind():
        raise JobError(
            f"the job's folder {folder} cannot be seen. "
            "Is it mounted on every worker, and has no other job taken over the output?"
        )


def remove_job_folder(folder: Location) -> None:
    """Without its proof, tasks that are still running stop at their next step. One may get a last file in."""
    for marker, aside in ASIDE.items():  # or a half-deleted output could pass for a whole one
        (folder / aside / marker).remove()
    (folder / PROOF).remove()
    with suppress(OSError, JobError):
        return folder.remove()
    folder.remove()


def copy_files(source: Location, target: Location, names: list[str]) -> None:
    with ThreadPoolExecutor(REQUESTS) as pool:
        list(pool.map(lambda name: (source / name).copy_to(target / name), names))


class Destination:
    def __init__(self, location: Location, kind: str, force: bool) -> None:
        self.location = location.behind_links()
        self.marker = marker_of(location)
        self.kind = kind
        self.force = force
        self.work = self.location + ".partial"
        self.folder = new_job_folder(self.work)
        self.is_swapping = False  # whether the new output may be the only whole one

    @property
    def aside(self) -> Location:
        """Where the new output is built."""
        return self.folder / ASIDE[self.marker]

    def waiting_output(self) -> Location | None:
        """The whole output of a job that was cut off while it put that in place."""
        name = str(self._record().get("folder"))
        if not _JOB_FOLDER.fullmatch(name) or stamp(self.location, self.marker).get("complete"):
            return None
        return aside if stamp(aside := self.work / name / ASIDE[self.marker], self.marker).get("complete") else None

    def prepare(self, resume: bool = False) -> None:
        """Finish a swap that was cut off. Then refuse, before any work, to replace what must not be replaced."""
        self._check(replace=True)
        if self.waiting_output():
            earlier = Destination(self.location, self.kind, force=True)
            earlier.folder, earlier.marker = self.work / self._record()["folder"], self.marker
            earlier._swap(copy_files)
            earlier.clear()
            log.warning("%s was whole but not yet in place when its job was cut off. Now it is", self.location)
        self._check(replace=self.force or resume)

    def _check(self, replace: bool) -> None:
        work = self.work
        if (
            work.kind()
            and not (work / MARKER).kind()
            and (work.kind() == "file" or not all(map(_JOB_FOLDER.fullmatch, work.names())))
        ):
            raise InputError(f"{work} is in the way, and is not from dconsensus. Move it.")
        if self.location.kind() is None or (self.location.kind() == "directory" and not self.location.names()):
            return
        if self.marker == SUMMARY and self.location.kind() == "file":
            raise InputError(
                f"{self.location} is a file, so it is never replaced by parts. Move it, or choose another name."
            )
        if stamp(self.location, self.marker).get("kind") != self.kind:
            raise InputError(f"{self.location} exists and is not a dconsensus {self.kind}, so it is never replaced.")
        if not replace:
            raise InputError(f"{self.location} exists. Give --force to replace it.")

    def begin(self, record: dict[str, Any] | None = None) -> None:
        """Take the work folder over."""
        with suppress(PermissionError):  # where deletes are denied, old folders stay; no job takes them for its own
            self._remove_work()
        (self.work / MARKER).write(json.dumps({**(record or {}), "folder": self.folder.name}).encode())
        (self.folder / PROOF).write(b"")

    def _record(self) -> dict[str, Any]:
        try:
            return json.loads((self.work / MARKER).read())
        except (FileNotFoundError, NotADirectoryError, ValueError):
            return {}

    def unfinished(self) -> dict[str, Any]:
        """What `begin` was given by a job that has left checkpoints, if there is one."""
        record = self._record()
        name = str(record.get("folder"))
        if not _JOB_FOLDER.fullmatch(name):  # release 0.1 kept them in one place
            return record if record and (self.work / "journal").kind() else {}
        return record if (self.work / name / PROOF).kind() and (self.work / name / CHECKPOINTS).kind() else {}

    def take_up(self, record: dict[str, Any]) -> None:
        self.folder = self.work / record["folder"]

    def publish(self, copy: Copier = copy_files) -> None:
        prove(self.folder)
        self._check(replace=True)
        if not self.force and stamp(self.location, self.marker).get("complete"):
            self.location.refuse_if_there()
        self._swap(copy)

    def _swap(self, copy: Copier) -> None:
        """It may be repeated after being cut off. The old output is touched only while the new one is whole."""
        self.is_swapping = True
        if self.location.local:
            if os.path.lexists(self.location.url):
                (self.folder / "old").remove()
                os.rename(self.location.url, (self.folder / "old").url)
            os.rename(self.aside.url, self.location.url)
        else:
            self._copy(copy)
        self.is_swapping = False

    def _copy(self, copy: Copier) -> None:
        files = [name for name in self.aside.files() if name != self.marker]
        stale = set(self.location.files()) - {*files, self.marker}
        if stale:  # storage that denies deletes must say so while the old output is whole
            (self.folder / "probe").write(b"")
            (self.folder / "probe").remove()
        (self.location / self.marker).write(unfinished_marker(self.aside, self.marker))
        for top in {name.partition("/")[0] for name in stale}:
            (self.location / top).remove()
        copy(self.aside, self.location, files)
        (self.aside / self.marker).copy_to(self.location / self.marker)

    def retire(self) -> None:
        """From here on the job cannot be resumed, so that its data may go in any order."""
        (self.folder / CHECKPOINTS).remove()

    def clear(self, whoever: bool = False) -> None:
        """Remove this job's folder, and the work folder unless another job has taken it over.

        What storage does not let go is left for the next job.
        """
        if self.is_swapping:
            return
        try:
            remove_job_folder(self.folder)
            if whoever or self._record().get("folder") == self.folder.name:
                self._remove_work()
        except (OSError, JobError) as error:
            log.warning("%s could not be deleted (%s), and is no longer needed", self.work, type(error).__name__)

    def _remove_work(self) -> None:
        if self.work.kind():
            for name in sorted(self.work.names(), key=MARKER.__eq__):  # the marker last
                remove_job_folder(self.work / name) if _JOB_FOLDER.fullmatch(name) else (self.work / name).remove()
            self.work.remove()


def newest_whole(location: Location) -> Location:
    """For a reader: the output, or the one that waits beside it after a job has failed to put it in place."""
    is_folder = location.suffix == ".zarr" or (location.suffix == ".parquet" and location.kind() != "file")
    if not is_folder or location.over_http or stamp(location).get("complete"):
        return location
    if waiting := Destination(location, "", force=False).waiting_output():
        log.warning("%s is not in place yet, so it is read from %s. The next job moves it", location, waiting)
    return waiting or location
