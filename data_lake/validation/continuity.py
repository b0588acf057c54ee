"""Whether a batch continues what is stored. Each measure is 1 at its limit, and comes with its evidence."""

import math

import numpy as np
import polars as pl

from data_lake.validation.measures import typical_move

Evidence = tuple[float, str]
_NONE: Evidence = (0.0, "")
_RESCALED, _JUMP = math.log(1.5), math.log(5)
_OTHER_LEVEL, _OTHER_MOVES = 0.01, 0.3
_FEWEST_SHARED, _FEWEST_MOVES = 3, 20


class Comparison:
    """Both frames have `at` and `value`, sorted. `are_levels` tells prices from returns, rates and variances."""

    def __init__(self, batch: pl.DataFrame, stored: pl.DataFrame, are_levels: bool) -> None:
        self._batch, self._stored, self._are_levels = batch, stored, are_levels
        sample = batch.gather_every(batch.height // 200_000 + 1) if stored.height else batch.clear()
        self._shared = sample.join(stored, on="at", suffix="_stored", maintain_order="left")
        ratios = (self._shared["value"] / self._shared["value_stored"]).abs().log()
        self._ratios = ratios.filter(ratios.is_finite()).to_numpy()

    def scale_change(self) -> Evidence:
        found = [_NONE]
        if len(self._ratios) >= (1 if self._are_levels else _FEWEST_SHARED):
            ratio = float(np.median(self._ratios))
            # A row or two that differ are corrections, unless they jump away from their neighbours.
            if len(self._ratios) >= _FEWEST_SHARED and np.median(np.abs(self._ratios - ratio)) < 0.005:
                found.append((abs(ratio) / _RESCALED, f"values are {math.exp(ratio):.4g} times those stored"))
        if self._are_levels:
            found.append(self._lasting_jump())
        elif self._shared.is_empty() and min(self._batch.height, self._stored.height) >= _FEWEST_MOVES:
            ratio = typical_move(self._batch["value"]) / typical_move(self._stored["value"])
            found.append(
                (abs(math.log(ratio)) / math.log(30), f"values are about {ratio:.2g} times those stored")
            )
        return max(found)

    def instrument_change(self) -> Evidence:
        found = [_NONE]
        if self._are_levels and len(self._ratios) >= _FEWEST_SHARED:
            gap = float(np.median(np.abs(self._ratios)))
            found.append(
                (gap / _OTHER_LEVEL, f"closes on the same dates typically differ by {math.expm1(gap):.1%}")
            )
        elif self._are_levels and self._stored.height and not (len(self._ratios) and not self._ratios.any()):
            found.append(self._seam())
        moves = self._shared.select(
            (pl.col("value").diff() * pl.col("value_stored").diff()).sign()
        ).to_series()
        if (count := int((moves != 0).sum())) >= _FEWEST_MOVES:
            share = int((moves < 0).sum()) / count
            found.append((share / _OTHER_MOVES, f"{share:.0%} of its moves go the other way"))
        return max(found)

    def _seam(self) -> Evidence:
        """With next to no overlap, the step from the nearest stored close must be one that a crash could make."""
        nearest = self._stored.select("at", stored="value", stored_at="at")
        ends = self._batch[[0, -1]].join_asof(nearest, on="at", strategy="nearest")
        days = (pl.col("at") - pl.col("stored_at")).dt.total_seconds().abs() / 86_400
        new, old, gap = ends.select("value", "stored", gap=days).sort("gap").row(0)
        daily = self._stored.group_by(pl.col("at").dt.date(), maintain_order=True).last()
        allowed = 0.45 + 4 * typical_move(daily["value"].log().diff()) * math.sqrt(max(gap * 5 / 7, 1))
        return abs(math.log(new / old)) / allowed, f"it has {new:g} next to a stored {old:g}"

    def _lasting_jump(self) -> Evidence:
        """A fivefold step that is not undone, and that the store has not already accepted."""
        first, last = self._batch["at"][[0, -1]]
        before, after = self._stored.filter(pl.col("at") < first), self._stored.filter(pl.col("at") > last)
        rows = pl.concat([before.tail(5), self._batch, after.head(5)], how="diagonal")
        # A split that the vendor has adjusted for is no jump.
        step = pl.min_horizontal(pl.col("^(value|adjusted)$").cast(pl.Float32).log().diff().abs())
        known = self._stored.filter(pl.col("value").log().diff().abs() > _JUMP)["at"]
        found = [_NONE]
        for row in rows.select((step > _JUMP).arg_true().head(1000)).to_series():
            old, new = (
                np.median(rows["value"][a:b].to_numpy()) for a, b in ((max(row - 5, 0), row), (row, row + 5))
            )
            if rows["at"][row] not in known:
                found.append(
                    (
                        abs(math.log(new / old)) / _JUMP,
                        f"closes go from {old:g} to {new:g} on {rows['at'][row]:%Y-%m-%d}"
                        ", as at a split or a change of unit",
                    )
                )
        return max(found)
