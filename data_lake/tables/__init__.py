"""Every table of the store. Each module declares its own and lists them in `TABLES`."""

from functools import cache
from importlib import import_module
from pkgutil import iter_modules

from data_lake.tables.schema import Table


@cache
def all_tables() -> tuple[Table, ...]:
    modules = (import_module(f"{__name__}.{module.name}") for module in iter_modules(__path__))
    return tuple(table for module in modules for table in getattr(module, "TABLES", ()))
