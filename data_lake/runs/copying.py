"""Copies a home between folders and buckets, which is also how it is backed up and restored."""

from datetime import datetime
from typing import NamedTuple

from data_lake.errors import UserError
from data_lake.runs.log import now, runs_in_progress
from data_lake.runs.upkeep import sweep
from data_lake.storage.parts import check_intact, duplicate, is_intact
from data_lake.storage.store import RETENTION, Store

# It stays in the manifest until something else writes to the copy.
_COPY_OF = "copy_of"
_LASTING_REPORTS = ("reports/briefs", "reports/evidence")


class Copied(NamedTuple):
    files: int
    size: int


def copy_home(source: Store, target: Store, replace: bool = False) -> Copied:
    """The target changes all at once, to the source as it was at one moment. Only the files that it lacks are sent."""
    if source.home.is_relative_to(target.home) or target.home.is_relative_to(source.home):
        raise UserError(
            "The source and the target are the same home, or one is inside the other. Give another target."
        )
    snapshot, time = (
        source.require().snapshot(),
        datetime.fromisoformat(source.note("time") or now().isoformat()),
    )
    with target.transaction() as transaction:
        if runs_in_progress(target.home):
            raise UserError(f"A run is in progress in {target.address}. Wait for it, or stop it.")
        if transaction.index and not replace and target.note(_COPY_OF) != source.address:
            raise UserError(
                f"{target.address} holds data of its own, and is no untouched copy of {source.address}. Give another "
                "target, or --replace to discard that data."
            )
        there = target.storage.sizes("data") | target.storage.sizes("raw")
        if not target.storage.is_remote:
            there = {
                path: size for path, size in there.items() if path.parent.name == "raw" or is_intact(path)
            }
        key = source.storage.key
        parts = [part for part in snapshot.all_parts() if target.home / key(part.path) not in there]
        raw = [path for path in source.storage.sizes("raw") if target.home / key(path) not in there]
        check_intact(parts)
        source.storage.download(raw)
        sent = {*raw, *(part.path for part in parts)}
        for path in sent:
            transaction.adopt(path, key(path))
        transaction.index, transaction.time = snapshot.index, max(transaction.time, time)
        transaction.notes |= {_COPY_OF: source.address, RETENTION: source.note(RETENTION)}
    for prefix in _LASTING_REPORTS:
        sizes = target.storage.sizes(prefix)
        new = [
            path
            for path, size in source.storage.sizes(prefix).items()
            if sizes.get(target.home / key(path)) != size
        ]
        source.storage.download(new)
        for path in new:
            duplicate(path, target.home / key(path))
        target.storage.upload(target.home / key(path) for path in new)
        sent.update(new)
    sweep(target, datetime.min.replace(tzinfo=time.tzinfo))
    return Copied(len(sent), sum(path.stat().st_size for path in sent))
