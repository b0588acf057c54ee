"""Every table of the store. Each module declares its own and lists them in `TABLES`."""

from importlib import import_module
from pkgutil import iter_modules

from data_lake.tables.schema import Table


def all_tables() -> list[Table]:
    modules = (import_module(f"{__name__}.{module.name}") for module in iter_modules(__path__))
    return [table for module in modules for table in getattr(module, "TABLES", ())]
