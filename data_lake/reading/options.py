"""Overrides for the reader's decisions. Each is a key in `volengine.toml` and a command-line flag."""

import codecs
from typing import Any, Literal
from zoneinfo import ZoneInfo

from pydantic import BaseModel, ConfigDict, Field, field_validator

Role = Literal["date", "time", "symbol", "open", "high", "low", "close", "adj_close", "volume", "rv"]
Values = Literal[
    "prices", "log-returns", "simple-returns", "variance", "discount-rate", "annual-rate", "period-rate"
]
Era = Literal["western", "taiwan", "thailand"]
Frequency = Literal["daily", "weekly", "monthly"]


class ReadOptions(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)

    select: str | None = Field(
        default=None, description="The symbol or column to take from a file of several."
    )
    timezone: str | None = Field(
        default=None, description="Zone of the file's times, such as America/New_York."
    )
    label: Literal["start", "end"] | None = Field(
        default=None, description="Which end of a bar its time marks."
    )
    date_order: Literal["dmy", "mdy", "ymd"] | None = Field(
        default=None, description="Order of day, month and year."
    )
    date_format: str | None = Field(
        default=None, description="A strptime pattern, for dates in an unusual spelling."
    )
    era: Era | None = Field(default=None, description="Whose count a year of two digits follows.")
    decimal: Literal[".", ","] | None = Field(default=None, description="The decimal mark.")
    delimiter: str | None = Field(
        default=None, description="The character between fields, or `tab` or `space`."
    )
    encoding: str | None = Field(default=None, description="The text encoding, such as cp1252.")
    sheet: str | None = Field(
        default=None, description="The sheet of a workbook, the file in a zip archive, or the table in JSON."
    )
    header_row: int | None = Field(
        default=None, ge=0, description="Line of the column names, from 1; 0 for none."
    )
    columns: dict[Role, str] | None = Field(
        default=None, description="Columns by name or position from 1, such as date=1,close=Last."
    )
    values: Values | None = Field(default=None, description="What the numbers are.")
    unit: Literal["fraction", "percent", "basis-points"] | None = Field(
        default=None, description="Unit of returns, of rates, or of the returns behind a variance."
    )
    interval: Literal["intraday", "daily", "weekly", "monthly"] | None = Field(
        default=None, description="The time that one row covers."
    )
    adjust_by: str | None = Field(
        default=None, description="The column of returns or factors that adjusts the closes, or `none`."
    )
    close_at: Literal["start", "end"] | None = Field(
        default=None,
        description="The end of its day at which a close was taken. Yahoo's currencies have `start`.",
    )
    filled_days: Literal["keep", "drop"] | None = Field(
        default=None, description="Keep or drop all daily rows that repeat the last close."
    )

    @field_validator("timezone")
    @classmethod
    def _check_timezone(cls, name: str | None) -> str | None:
        try:
            return name and ZoneInfo(name).key
        except (KeyError, ValueError, OSError):
            raise ValueError(f'unknown time zone {name!r}. Give a name such as "America/New_York"') from None

    @field_validator("encoding")
    @classmethod
    def _check_encoding(cls, name: str | None) -> str | None:
        try:
            "a".encode(name or "utf-8")
        except (LookupError, ValueError):
            raise ValueError(f'unknown encoding {name!r}. Give a name such as "utf-8" or "cp1252"') from None
        return name and codecs.lookup(name).name

    @field_validator("delimiter")
    @classmethod
    def _check_delimiter(cls, text: str | None) -> str | None:
        text = text and {"tab": "\t", "\\t": "\t", "space": " "}.get(text, text)
        if text is not None and (len(text.encode()) != 1 or text in '"\r\n'):
            raise ValueError('give one character, or "tab" or "space"')
        return text

    @field_validator("columns", mode="before")
    @classmethod
    def _split_columns(cls, value: Any) -> Any:
        if isinstance(value, str):
            value = dict(pair.strip().partition("=")[::2] for pair in value.split(","))
        return {role: str(name) for role, name in value.items()} if isinstance(value, dict) else value
