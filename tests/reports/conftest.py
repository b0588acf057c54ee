import os
import shutil
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from playwright.sync_api import sync_playwright

import reports
from tests.reports.support import AWKWARD, CRASH, JAPANESE, run_pipeline, simulated_returns, write_prices

SETTINGS = {
    "models": ["family", "feedback", "pnp", {"model": "gjr", "dist": "t"}],
    "windows": ["full", "5y"],
    "rolling": {"window": 1500, "step": 750, "models": ["square-sym", "square-shift", "square-rot"]},
}


@pytest.fixture(scope="session")
def nights(api, tmp_path_factory):
    """Two rendered runs on simulated prices. The second brings a crash for one asset and nothing new for the rest."""
    folder = tmp_path_factory.mktemp("nights")
    home, shifted = folder / "home", simulated_returns(4000, seed=1, shift=1.0)
    assets = [
        {"symbol": AWKWARD, "source": write_prices(folder / "shifted.csv", shifted)},
        {"symbol": JAPANESE, "source": write_prices(folder / "plain.csv", simulated_returns(1200, seed=2))},
        {"symbol": "lost", "source": str(folder / "absent.csv")},
    ]
    first = run_pipeline(home, assets=assets, **SETTINGS)
    _, first_briefing = reports.render_with_briefing(home, None, map)
    write_prices(folder / "shifted.csv", np.append(shifted, CRASH))
    second = run_pipeline(home, assets=assets, **SETTINGS)
    page, briefing = reports.render_with_briefing(home, None, map)
    return SimpleNamespace(
        home=home,
        first=first,
        second=second,
        latest=page.parent,
        first_briefing=first_briefing,
        briefing=briefing,
        assets=assets,
        settings=SETTINGS,
    )


@pytest.fixture(scope="module")
def browser():
    if not (chromium := shutil.which("chromium")):
        pytest.skip("needs chromium on the PATH")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium)


@pytest.fixture
def open_page(browser):
    """Opens a file, and fails on any error or any request that leaves the disk."""
    page, faults = browser.new_page(has_touch=True), []
    page.on("console", lambda message: faults.append(message.text))
    page.on("pageerror", lambda error: faults.append(str(error)))
    # A download ends its request as if it had failed.
    page.on("requestfailed", lambda request: request.url.endswith(".csv") or faults.append(request.url))
    page.on(
        "request", lambda request: request.url.startswith(("file:", "data:")) or faults.append(request.url)
    )

    def opened(path, width=1280):
        page.set_viewport_size({"width": width, "height": 720})
        page.goto(Path(os.path.normpath(path)).as_uri())
        page.evaluate("document.fonts.ready")
        return page

    yield opened
    page.close()
    assert faults == []


@pytest.fixture
def home(nights, tmp_path):
    """A copy of that home, to change."""
    return shutil.copytree(nights.home, tmp_path / "a [home]", symlinks=True)
