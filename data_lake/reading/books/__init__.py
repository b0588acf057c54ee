"""Reads the position files and P&L files of a back office, a broker or a fund manager."""

from data_lake.reading.books.pnl import read_pnl
from data_lake.reading.books.positions import read_positions

__all__ = ["read_pnl", "read_positions"]
