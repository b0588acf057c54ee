"""The `reports` folder of a home. A reader of `latest` sees one whole report, whenever the writer is killed."""

import os
import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock

from data_lake.errors import UserError
from data_lake.storage.files import explain_write_errors, sync, write_atomically

REPORTS_KEPT = 30
LATEST, TODAY = "latest", "today"


class ReportFolder:
    def __init__(self, home: Path) -> None:
        self.path = home / "reports"
        self.cache = self.path / ".cache"
        self.briefs = self.path / "briefs"
        self.scratch = self.path / ".scratch"
        self.draft = self.scratch / "report"

    @contextmanager
    def lock(self) -> Iterator[None]:
        """Wait for any other renderer, and start with an empty draft."""
        with explain_write_errors(self.path):
            if self.path.is_file():
                raise UserError(f"{self.path} is a file, where the reports' folder belongs. Move it away.")
            self.path.mkdir(exist_ok=True)
            with FileLock(self.path / ".lock"):
                shutil.rmtree(self.scratch, ignore_errors=True)  # whatever a killed renderer left
                self.draft.mkdir(parents=True)
                try:
                    yield
                finally:
                    shutil.rmtree(self.scratch, ignore_errors=True)

    def add_to_draft(self, files: Mapping[str, bytes]) -> None:
        twins: dict[bytes, Path] = {}
        for name, content in files.items():
            path = self.draft / name
            path.parent.mkdir(parents=True, exist_ok=True)
            earlier, twins[content] = twins.get(content, self.path / LATEST / name), path
            if _link_if_same(earlier, path, content):
                continue
            path.unlink(missing_ok=True)  # a shared file is never written to
            path.write_bytes(content)
            if path.parent == self.draft:  # the pages and the PDF; the tables' files are too many to wait for
                sync(path)

    def publish(self, run_id: str, is_latest: bool) -> Path:
        """Returns the folder to open."""
        target = self.path / run_id
        if target.exists():
            # `latest` may point here. Old and new files tell of the same run, so they can be swapped one by one.
            for path in self.draft.rglob("*"):
                if path.is_file():
                    moved = target / path.relative_to(self.draft)
                    moved.parent.mkdir(parents=True, exist_ok=True)
                    path.replace(moved)
        else:
            self.draft.rename(target)
        os.utime(target)
        if is_latest:
            self._point_latest_at(target)
        sync(self.path)
        return self.path / LATEST if is_latest else target

    def keep_newest(self, run_ids: list[str], count: int) -> list[str]:
        """Delete all but the most recently rendered reports of these runs, and return the runs that still have one."""
        folders = [folder for run_id in run_ids if (folder := self.path / run_id).is_dir()]
        folders.sort(
            key=lambda folder: (folder.resolve() == (self.path / LATEST).resolve(), folder.stat().st_mtime)
        )
        for folder in folders[:-count]:
            folder.rename(self.scratch / folder.name)
        return [folder.name for folder in folders[-count:]]

    def keep_brief(self, run_id: str) -> None:
        """As it was first written, and for longer than its report."""
        self.briefs.mkdir(exist_ok=True)
        write_atomically(self.briefs / f"{run_id}.pdf", (self.path / run_id / "brief.pdf").read_bytes())

    def keep_newest_briefs(self, count: int) -> None:
        for path in sorted(self.briefs.glob("*.pdf"))[:-count]:
            path.unlink(missing_ok=True)

    def replace(self, files: Mapping[str, bytes]) -> None:
        """Files that belong to no one run."""
        for name, content in files.items():
            if not _holds(self.path / name, content):
                (self.path / name).parent.mkdir(parents=True, exist_ok=True)
                write_atomically(self.path / name, content, self.scratch)

    def replace_today(self, files: Mapping[str, bytes]) -> Path:
        """Without the folder's lock, which a night holds for as long as it draws. Returns the page."""
        with explain_write_errors(self.path):
            for name, content in files.items():
                if not _holds(path := self.path / TODAY / name, content):
                    path.parent.mkdir(parents=True, exist_ok=True)
                    write_atomically(path, content)
        return self.path / TODAY / "index.html"

    def _point_latest_at(self, target: Path) -> None:
        latest, link = self.path / LATEST, self.scratch / LATEST
        try:
            link.symlink_to(target.name, target_is_directory=True)  # relative, so that the home can be moved
        except OSError:  # Windows without the privilege, or a file system with no links
            shutil.copytree(target, link)
        try:
            link.replace(latest)
        except OSError:  # one of the two is a real folder, as after a copy of the home that followed links
            latest.rename(self.scratch / "replaced")
            link.rename(latest)


def _link_if_same(earlier: Path, path: Path, content: bytes) -> bool:
    """A hard link shares the space, and unlike a symbolic one leaves each report whole to copy or delete."""
    if _holds(earlier, content):
        with suppress(OSError):  # a file system with no links
            path.hardlink_to(earlier.resolve())
            return True
    return False


def _holds(path: Path, content: bytes) -> bool:
    try:
        return path.stat().st_size == len(content) and path.read_bytes() == content
    except OSError:
        return False
