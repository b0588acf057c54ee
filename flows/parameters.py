"""The flows' parameters, typed and described for the forms of Prefect's UI."""

import json
from datetime import date
from typing import Annotated, Literal

from pydantic import Field

from data_lake.reading.options import ReadOptions
from tasks.settings.models import Mean
from volengine.model.distributions import DISTRIBUTIONS

Home = Annotated[
    str | None,
    Field(
        description="Folder for data and reports, or s3://bucket/prefix. Empty: $VOLENGINE_HOME, else ./volengine-home."
    ),
]
Config = Annotated[
    str | None,
    Field(
        description="Path of the settings file. Empty: $VOLENGINE_CONFIG, else ./volengine.toml, else the sample."
    ),
]
Files = Annotated[
    list[str] | None, Field(description="Paths of price files to use in place of the settings' assets.")
]
Reading = Annotated[
    ReadOptions | None, Field(description="How to read `files`, where their content does not settle it.")
]
Symbols = Annotated[
    list[str] | None, Field(description="Assets, one to an item, such as SPX. Empty: all in the settings.")
]
Models = Annotated[
    list[str] | None,
    Field(
        description="Models, one to an item, such as gjr, or family for all 20 cells. Empty: as in the settings."
    ),
]
AsOf = Annotated[date | None, Field(description="Use no data after this day. Empty: use all of it.")]
DistName = Literal[*DISTRIBUTIONS]  # type: ignore[valid-type]
Dist = Annotated[
    DistName | None,
    Field(description="The distribution of the shocks, for models that name none. Empty: normal."),
]
MeanEquation = Annotated[
    Mean | None,
    Field(description="The mean equation, for models that name none. Empty: as in the settings."),
]
By = Annotated[str | None, Field(description="Your name, for the audit trail. Empty: the service's login.")]


def listed(items: list[str] | None) -> list[str]:
    """The form has a box for each item, and a whole list, as `["SPX", "DAX"]`, may be typed into one."""
    found: list[str] = []
    for item in items or ():
        try:
            given = json.loads(item)
        except (ValueError, TypeError):
            given = None
        found += map(str, given) if isinstance(given, list) else [item]
    return found
