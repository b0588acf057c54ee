"""Cached pages are reused until `PAGES_VERSION` rises, so they must not change while it stands still.

The pages are drawn from committed stores, so no fit is made and no figure depends on this machine's
optimiser. `golden/store` is one run of the whole family, with feedback and rolling windows, on simulated
prices. `golden/record` is two nights of two models, whose outlook the second night breaches.
After raising the version, record the new pages with `python -m tests.reports.test_golden`.
"""

import json
import re
import shutil
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest import mock

from data_lake.runs.reader import load_run
from data_lake.storage.files import digest
from reports import cache
from reports.analysis.asset import AssetResults
from reports.analysis.attention import concerns
from reports.analysis.headline import headline
from reports.analysis.quality import quality
from reports.formats import exports, html, pdf
from reports.pages.asset import asset_pages, with_alerts

HERE = Path(__file__).parent
RECORD = HERE / "golden/pages.json"
STORES = {
    "family": HERE / "golden/store",
    "record": HERE / "golden/record",
    "two models": HERE.parent / "flows/pipeline/format_1",
}


def steady_digest(text):
    """Unrounded figures count to five digits, since the last ones differ between processors."""
    return digest(re.sub(r"\d+\.\d{7,}(e[-+]?\d+)?", lambda number: f"{float(number[0]):.5g}", text))


def typeset_from(page):
    """What Typst is given. Its output would differ between its releases."""
    with mock.patch.object(pdf.typst, "Compiler", wraps=pdf.typst.Compiler) as compiler:
        pdf.chapter(page)
    templates = (html.TEMPLATES.joinpath(name).read_text("utf-8") for name in ("style.typ", "chapter.typ"))
    code = re.sub(r"(^|\s)//.*", "", "\n".join(templates))
    return compiler.call_args.kwargs["sys_inputs"]["data"] + " ".join(code.split())


def drawn():
    digests = {}
    for name, store in STORES.items():
        with TemporaryDirectory() as folder:
            run = load_run(shutil.copytree(store, Path(folder, "home")))
            (symbol,) = run.symbols
            asset = AssetResults(run, symbol)
            brief, state = headline(asset), quality(run, symbol, run.table("attention")["kind"])
            alerts = concerns(run.table("attention"), state, brief)
            page, sheet = (with_alerts(each, alerts) for each in asset_pages(asset, brief, state))
        outputs = {
            "headline": repr(brief),
            "html": html.body(page),
            "pdf": typeset_from(page),
            "brief": typeset_from(sheet),
            "exports": "".join(
                path + data.decode() for path, data in sorted(exports.export_files(page).items())
            ),
        }
        digests |= {f"{name}: {kind}": steady_digest(text) for kind, text in outputs.items()}
    return digests


def test_the_pages_change_only_with_their_version():
    recorded = json.loads(RECORD.read_text())
    assert recorded["version"] == cache.PAGES_VERSION, "Record the pages: python -m tests.reports.test_golden"
    assert drawn() == recorded["digests"], "The pages have changed. Raise PAGES_VERSION in reports/cache.py."


def test_an_entry_is_made_again_for_a_new_version_or_input_and_for_nothing_else(tmp_path, monkeypatch):
    def kept(content, *inputs):
        return cache.Cache(tmp_path, is_writable=True).files(lambda: {"page": content}, *inputs)["page"]

    assert [kept(b"1", "a"), kept(b"2", "a"), kept(b"3", "b")] == [b"1", b"1", b"3"]
    monkeypatch.setattr(cache, "PAGES_VERSION", cache.PAGES_VERSION + 1)
    assert kept(b"4", "a") == b"4"


if __name__ == "__main__":
    record = {"version": cache.PAGES_VERSION, "digests": drawn()}
    before = json.loads(RECORD.read_text())
    if before != record and before["version"] >= cache.PAGES_VERSION:
        raise SystemExit("The pages have changed. Raise PAGES_VERSION in reports/cache.py first.")
    RECORD.write_text(json.dumps(record, indent=2) + "\n")
