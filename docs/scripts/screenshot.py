"""Makes docs/report.png from a run on the sample data, with Chromium: python -m docs.scripts.screenshot"""

import shutil
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from playwright.sync_api import sync_playwright

from flows.cli import main

if __name__ == "__main__":
    with TemporaryDirectory() as folder:
        Path(folder, "empty.toml").touch()
        if status := main(["run", "--config", f"{folder}/empty.toml", "--home", f"{folder}/home"]):
            sys.exit(status)
        with sync_playwright() as playwright:
            browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
            page = browser.new_page(viewport={"width": 1200, "height": 1500})
            page.goto(Path(folder, "home/reports/latest/index.html").as_uri())
            page.screenshot(path=Path(__file__).parents[1] / "report.png")
