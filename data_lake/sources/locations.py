"""What the text of a source names: a live service, or local files."""

import glob
import re
from pathlib import Path

from data_lake.errors import UserError

SERVICES = ("yahoo", "fred", "french", "cboe", "http", "https")
DATA_ENDINGS = re.compile(r"(\.(csv|tsv|txt|dat|gz|bz2|xz|zip|parquet|pq|xls[xmb]?|ods))+$", re.IGNORECASE)


class SourceDownError(UserError):
    """The source cannot be had just now. What is stored stays in use."""


def is_live(source: str) -> bool:
    return ":" in source and source.partition(":")[0].lower() in SERVICES


def resolve(source: str, folder: Path | None = None) -> str:
    """Make a path absolute, since a flow may run in another folder."""
    if is_live(source):
        return source
    path = (folder or Path.cwd()) / Path(source).expanduser()
    if (service := re.match(r"([A-Za-z]\w+):", source)) and not path.exists():
        known = ", ".join(f"{name}:" for name in SERVICES)
        raise ValueError(f"there is no source {service[0]!r}. Give a file, or one of {known}")
    return str(path)


def local_files(source: str) -> list[Path]:
    """The file itself, the data files in a folder and below it, or a glob's matches."""
    path = Path(source)
    if path.is_dir():
        files = [file for file in path.rglob("*") if _is_data(file.relative_to(path)) and file.is_file()]
    elif path.exists():
        files = [path]
    else:
        # The folders that exist are taken literally, since their names may hold brackets.
        root = next(parent for parent in path.absolute().parents if parent.exists())
        matches = glob.glob(str(path.absolute().relative_to(root)), root_dir=root, recursive=True)  # noqa: PTH207
        files = [root / match for match in matches if (root / match).is_file()]
    if not files:
        problem = "holds no data files" if path.is_dir() else "does not exist"
        raise SourceDownError(f"{source} {problem}. Check the path.")
    return sorted(files)


def _is_data(file: Path) -> bool:
    is_hidden = any(part.startswith((".", "~$", "__MACOSX")) for part in file.parts)
    return bool(DATA_ENDINGS.search(file.name)) and not is_hidden and file.stem.lower() != "readme"
