"""One checkpoint on disk, for rank 0: a ZIP archive, whose members all carry CRC-32 checksums.

The member `pmps-checkpoint.json` comes first, and holds the format version, the parameters and the
entries. Each entry's arrays are the members `<folder>/<name>.npy`.
"""

import fcntl
import json
import os
import shutil
import zipfile
import zlib
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from pmps.arrays import Floats
from pmps.errors import InputError
from pmps.io.atomic import check_writable, replacing
from pmps.io.records import pack, unpack
from pmps.log import log
from pmps.naming import named
from pmps.version import VERSION

FORMAT_VERSION = 1
MANIFEST = "pmps-checkpoint.json"
_DAMAGE = (zipfile.BadZipFile, zlib.error, OSError, EOFError, LookupError, ValueError, RuntimeError)

Entries = dict[str, dict[str, Any]]
"""By name: the `values`, the `folder`, and the names of the `arrays`."""


class CheckpointArchive:
    """The file at `path`, the one before it at `path.previous`, and the lock on both."""

    def __init__(self, path: Path, parameters: Mapping[str, Any]) -> None:
        check_writable(path)
        self.path, self.parameters = path, json.loads(json.dumps(parameters))
        self._source: Path | None = None
        self._lock = self._take_lock()

    def _sibling(self, ending: str) -> Path:
        real = self.path.resolve()
        return real.with_name(f"{real.name}.{ending}")

    def _take_lock(self) -> int:
        while True:
            try:
                lock = os.open(self._sibling("lock"), os.O_CREAT | os.O_RDWR, 0o666)
            except OSError as error:
                raise InputError(
                    f"{str(self.path)!r} can't be locked ({error.strerror}); name another file"
                ) from None
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                os.close(lock)
                raise InputError(
                    f"another run is using the checkpoint {str(self.path)!r}; wait for it, or give "
                    f"this run its own {named('checkpoint')}"
                ) from None
            except OSError:
                log.warning("this file system has no locks: start only one run on %s", self.path)
            # The last holder may have removed the file between our opening and our locking it.
            with suppress(FileNotFoundError):
                if os.path.samestat(os.fstat(lock), self._sibling("lock").stat()):
                    return lock
            os.close(lock)

    def close(self) -> None:
        """Give up the lock."""
        self._sibling("lock").unlink(missing_ok=True)
        os.close(self._lock)

    def open(self) -> Entries:
        """The entries of the newest whole checkpoint; none if there is none."""
        if not self.path.exists():
            return {}
        source = self.path
        if (manifest := _verified(source)) is None:
            source = self._sibling("previous")
            manifest = _verified(source)
        if manifest is None:
            with self.path.open("rb") as file:
                start = file.read(30 + len(MANIFEST))
            if start.endswith(MANIFEST.encode()):
                log.warning("the checkpoint %s is damaged; starting afresh", self.path)
            elif start:
                raise InputError(
                    f"{str(self.path)!r} is no pmps checkpoint, or is damaged beyond recognition; "
                    "name another file, or remove it"
                )
            return {}
        self._check(manifest)
        self._source = source
        if source != self.path:
            log.warning("the checkpoint %s is damaged; going on from the one before", self.path)
        if self._lacks_theory(manifest):
            log.warning("the checkpoint %s doesn't tell your theory; starting afresh", self.path)
            return {}
        log.warning("resuming from %s", self._source)
        entries: Entries = manifest["entries"]
        return entries

    def _lacks_theory(self, manifest: Mapping[str, Any]) -> bool:
        """Earlier releases knew a user's own theory by its name alone."""
        return "theory" in self.parameters and "theory" not in manifest["parameters"]

    def _check(self, manifest: Mapping[str, Any]) -> None:
        if manifest["format_version"] > FORMAT_VERSION:
            raise InputError(
                f"the checkpoint {str(self.path)!r} has format {manifest['format_version']}, and "
                f"this pmps reads up to format {FORMAT_VERSION}; upgrade pmps, or name another file"
            )
        theirs = manifest["parameters"]
        if self._lacks_theory(manifest):
            theirs = theirs | {"theory": self.parameters["theory"]}
        differences = [
            f"{key} is {theirs.get(key, 'not given')} there and "
            f"{self.parameters.get(key, 'not given')} here"
            for key in sorted({*theirs, *self.parameters})
            if theirs.get(key) != self.parameters.get(key)
        ]
        if differences:
            raise InputError(
                f"the checkpoint {str(self.path)!r} is for other parameters: "
                f"{'; '.join(differences)}. Name another file, or repeat its parameters"
            )

    def read(self, folder: int, name: str) -> Floats:
        """One array."""
        assert self._source is not None
        with (
            zipfile.ZipFile(self._source) as archive,
            archive.open(f"{folder}/{name}.npy") as member,
        ):
            array: Floats = np.lib.format.read_array(member)
            return array

    def write(self, entries: Entries, new: Iterable[tuple[int, str, Floats]]) -> None:
        """Replace the file. Arrays that aren't among the `new` ones are copied from the old one."""
        manifest = {
            "format_version": FORMAT_VERSION,
            "version": VERSION,
            "parameters": self.parameters,
        }
        wanted = {f"{e['folder']}/{name}.npy" for e in entries.values() for name in e["arrays"]}
        with replacing(self.path, self._sibling("partial")) as draft:
            with zipfile.ZipFile(draft, "w") as archive:
                archive.writestr(
                    MANIFEST, json.dumps(manifest | {"entries": entries}, default=pack)
                )
                for folder, name, array in new:
                    with archive.open(f"{folder}/{name}.npy", "w", force_zip64=True) as member:
                        np.lib.format.write_array(member, array)
                if missing := wanted - set(archive.namelist()):
                    self._copy(sorted(missing), archive)
            self._keep_previous()
        self._source = self.path

    def _copy(self, names: list[str], archive: zipfile.ZipFile) -> None:
        assert self._source is not None
        with zipfile.ZipFile(self._source) as old:
            for name in names:
                with old.open(name) as source, archive.open(name, "w", force_zip64=True) as member:
                    shutil.copyfileobj(source, member, 2**20)

    def _keep_previous(self) -> None:
        """Link, rather than move, so that a kill at no moment leaves `path` missing."""
        previous = self._sibling("previous")
        if self._source == self.path:
            with replacing(previous, self._sibling("link")) as draft:
                draft.unlink(missing_ok=True)
                try:
                    os.link(self.path.resolve(), draft)
                except OSError:
                    shutil.copyfile(self.path, draft)
        elif self._source is None:
            previous.unlink(missing_ok=True)


def _verified(path: Path) -> dict[str, Any] | None:
    """The manifest, if every checksum holds and every array is there."""
    try:
        with zipfile.ZipFile(path) as archive:
            manifest: dict[str, Any] = json.loads(archive.read(MANIFEST), object_hook=unpack)
            if manifest["format_version"] > FORMAT_VERSION:
                return manifest
            for entry in manifest["entries"].values():
                for name in entry["arrays"]:
                    archive.getinfo(f"{entry['folder']}/{name}.npy")
            return manifest if archive.testzip() is None else None
    except _DAMAGE:
        return None
