"""Options that several commands share."""

from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

Home = Annotated[
    str | None,
    Parameter(
        help="Folder for data and reports, or s3://bucket/prefix. Default: $VOLENGINE_HOME, else ./volengine-home."
    ),
]
Config = Annotated[
    Path | None, Parameter(help="Settings file. Default: $VOLENGINE_CONFIG, else ./volengine.toml.")
]
KnownAt = Annotated[
    str | None,
    Parameter(
        help="Show what was known then: a `run_id`, a time such as 2024-02-02T18:00 (UTC unless it names a "
        "zone), or a date, which stands for the end of that day."
    ),
]
By = Annotated[str | None, Parameter(help="Your name, for the audit trail. Default: your login.")]
