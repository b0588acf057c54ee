from tasks.run import progress


def test_the_time_left_counts_assets_not_yet_planned_and_work_put_off(monkeypatch):
    ticks, now = [], [0.0]
    monkeypatch.setattr(progress, "tick", lambda *shown: ticks.append(shown))
    bar = progress.ProgressBar(assets=4, clock=lambda: now[0])
    now[0] = 60.0  # spent compiling
    bar.expect("A", 100)
    bar.expect("B", 300)
    now[0] = 70.0
    bar.advance("A", 20)
    bar.expect("A", 80)  # planned again, for the part that was put off
    now[0] = 75.0
    bar.advance("A", 80)
    bar.advance("B", 100)
    assert ticks == [
        ("Fitting: 2% done, about 6 min left", 0.025),
        ("Fitting: 12% done, about 2 min left", 0.125),
        ("Fitting: 25% done, about 45 s left", 0.25),
    ]
