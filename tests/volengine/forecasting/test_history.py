import numpy as np

from volengine.forecasting.outlook.history import changes_and_ranks


def test_a_rank_is_the_share_so_far_that_is_no_higher_with_ties_and_gaps():
    rng = np.random.default_rng(0)
    values = np.where(rng.random(900) < 0.1, np.nan, rng.integers(0, 50, 900))
    wanted = (np.arange(900) > 100) & (rng.random(900) < 0.9)
    so_far = ([x for x in values[: row + 1] if not np.isnan(x)] for row in range(900))
    expected = [
        sum(x <= value for x in known) / len(known) if is_wanted and not np.isnan(value) else None
        for value, is_wanted, known in zip(values, wanted, so_far, strict=True)
    ]
    assert changes_and_ranks(values, wanted)[1].to_list() == expected
