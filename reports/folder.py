"""The `reports` folder of a home. A reader of `latest` sees one whole report, whenever the writer is killed."""

import os
import re
import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING

from data_lake.errors import UserError
from data_lake.storage.files import explain_write_errors, sync, write_atomically
from data_lake.storage.homes import storage_of

if TYPE_CHECKING:
    from data_lake.storage.bucket import Bucket

REPORTS_KEPT = 30
_DATED, _RUN_ID = re.compile(r"\d{4}-\d\d-\d\d-"), "run_id.txt"
LATEST, TODAY = "latest", "today"


class ReportFolder:
    def __init__(self, home: Path) -> None:
        self.storage, self.path = storage_of(home), home / "reports"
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
            self.path.mkdir(parents=True, exist_ok=True)
            with self.storage.lock("reports/.lock"):
                shutil.rmtree(self.scratch, ignore_errors=True)  # whatever a killed renderer left
                self.draft.mkdir(parents=True)
                try:
                    yield
                finally:
                    shutil.rmtree(self.scratch, ignore_errors=True)

    def has(self, name: str) -> bool:
        """Whether there is a report, or the page of the day, in this folder."""
        return (self.path / name).exists()

    def briefed(self) -> list[str]:
        return sorted(path.stem for path in self.storage.sizes("reports/briefs") if path.suffix == ".pdf")

    def add_to_draft(self, files: Mapping[str, bytes]) -> None:
        latest, twins = (self.path / LATEST).resolve(), dict[bytes, Path]()
        for folder in {name.rpartition("/")[0] for name in files}:
            (self.draft / folder).mkdir(parents=True, exist_ok=True)
        for name, content in files.items():
            path, same = self.draft / name, twins.get(content)
            if not same and _holds(earlier := latest / name, content):
                same = earlier
            twins[content] = path
            if same and _link(same, path):
                continue
            path.unlink(missing_ok=True)  # a shared file is never written to
            path.write_bytes(content)
            if "/" not in name:  # the pages and the PDF; the tables' files are too many to wait for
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
        self.storage.upload([self.briefs / f"{run_id}.pdf"])

    def keep_newest_briefs(self, count: int) -> None:
        self.storage.delete(self.briefs / f"{run_id}.pdf" for run_id in self.briefed()[:-count])

    def replace(self, files: Mapping[str, bytes]) -> None:
        """Files that belong to no one run."""
        for name, content in files.items():
            if not _holds(self.path / name, content):
                (self.path / name).parent.mkdir(parents=True, exist_ok=True)
                write_atomically(self.path / name, content, self.scratch)
        self.storage.upload(self.path / name for name in files)

    def replace_today(self, files: Mapping[str, bytes]) -> Path:
        """Without the folder's lock, which a night holds for as long as it draws. Returns the page."""
        with explain_write_errors(self.path):
            for name, content in files.items():
                if not _holds(path := self.path / TODAY / name, content):
                    path.parent.mkdir(parents=True, exist_ok=True)
                    write_atomically(path, content)
        self.storage.upload(self.path / TODAY / name for name in files)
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


def _link(earlier: Path, path: Path) -> bool:
    """A hard link shares the space, and unlike a symbolic one leaves each report whole to copy or delete."""
    with suppress(OSError):  # a file system with no links
        path.hardlink_to(earlier)
        return True
    return False


def _holds(path: Path, content: bytes) -> bool:
    try:
        return path.stat().st_size == len(content) and path.read_bytes() == content
    except OSError:
        return False


class BucketReportFolder(ReportFolder):
    """Reports are drawn in the cache, and then uploaded. A bucket has no links, so `latest` has files of its own."""

    storage: "Bucket"
    _published = ""

    def has(self, name: str) -> bool:
        return name in self.storage.folders("reports")

    def publish(self, run_id: str, is_latest: bool) -> Path:
        folder, target = super().publish(run_id, is_latest), self.path / run_id
        files = [path for path in target.rglob("*") if path.is_file()]
        # A table's second name is for a fixed address under `latest`, which a bucket does not offer.
        dated = {path.parent for path in files if _DATED.search(path.name)}
        files = [path for path in files if path.parent not in dated or _DATED.search(path.name)]
        self.storage.upload(path for path in files if path != target / "index.html")
        self.storage.upload([target / "index.html"])
        self._published = run_id
        if is_latest:
            # Each page takes its styles, tables and links from its own run's folder, so a reader sees one whole report.
            latest: dict[Path, Path | bytes] = {
                folder / path.name: _based(path, run_id) if path.suffix == ".html" else path
                for path in files
                if path.parent == target
            }
            latest |= {
                folder / "static/newer.js": target / "static/newer.js",
                folder / _RUN_ID: run_id.encode(),
            }
            self.storage.put(latest)
            self.storage.delete(self.storage.sizes(f"reports/{LATEST}").keys() - latest.keys())
        return folder

    def keep_newest(self, run_ids: list[str], count: int) -> list[str]:
        """By the order of the runs. Any machine may have drawn them."""
        super().keep_newest(run_ids, count)
        rendered = sorted(set(run_ids) & set(self.storage.folders("reports")))
        spared = {self._published, (self.storage.read(f"reports/{LATEST}/{_RUN_ID}") or (b"",))[0].decode()}
        rendered.sort(key=spared.__contains__)
        for run_id in rendered[:-count]:
            self.storage.delete(self.storage.sizes(f"reports/{run_id}"))
        return rendered[-count:]


def _based(page: Path, run_id: str) -> bytes:
    return page.read_bytes().replace(b"<head>", f'<head>\n<base href="../{run_id}/{page.name}">'.encode(), 1)


def report_folder(home: Path) -> ReportFolder:
    return (BucketReportFolder if storage_of(home).is_remote else ReportFolder)(home)
