"""Options that several commands share."""

from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

Home = Annotated[
    Path | None,
    Parameter(help="Folder for data and reports. Default: $VOLENGINE_HOME, else ./volengine-home."),
]
Config = Annotated[
    Path | None, Parameter(help="Settings file. Default: $VOLENGINE_CONFIG, else ./volengine.toml.")
]
