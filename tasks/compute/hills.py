"""The maxima from which a group's fits climb: read from their rows, or found on the anchor and put into rows."""

from contextlib import suppress
from functools import lru_cache

import numpy as np
import polars as pl

from data_lake.tables.results import HILLS
from tasks.compute.rows import Rows
from tasks.planning.units import Anchor
from volengine.estimation import fit_many
from volengine.fitting.optima.search import Hills
from volengine.fitting.samples.refusal import UnusableDataError
from volengine.model.spec import Spec
from volengine.restoring import engine_arguments, spec_from_json, spec_to_json, usable_rows

_spec = lru_cache(maxsize=256)(spec_from_json)


def hills_of(anchor: Anchor, specs: list[Spec], rows: Rows) -> Hills:
    if anchor.hills is not None:
        return _from_rows(anchor.hills)
    sample, hills = usable_rows(anchor.series, specs[0]), Hills()
    with suppress(UnusableDataError):  # the window itself is then searched in full, or says why it cannot be
        fit_many(sample["return"].to_numpy(), specs, hills=hills, **engine_arguments(sample, specs[0]))
    if anchor.is_new:
        for spec, points in hills.items():
            coordinates = [
                {"hill": i, "position": j, "value": value} for (i, j), value in np.ndenumerate(points)
            ]
            rows.add(HILLS, anchor.key, coordinates, spec=spec_to_json(spec))
        rows.finish(anchor.key)
    return hills


def _from_rows(rows: pl.DataFrame) -> Hills:
    by_spec = rows.sort(HILLS.key).group_by("spec").agg(pl.col("hill").n_unique(), "value")
    return {_spec(spec): np.reshape(values, (count, -1)) for spec, count, values in by_spec.iter_rows()}
