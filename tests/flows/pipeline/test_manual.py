"""The tutorial and the how-to pages, followed to the letter in one folder."""

import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

from flows.cli import main
from tests.manual import PAGES, ROOT, blocks

HOW_TO = (
    "correct-a-price",
    "add-an-index",
    "feed-in-positions",
    "query-the-results",
    "answer-a-validator",
    "back-up-and-upgrade",
)
IN_ORDER = [ROOT / "docs/tutorial.md", *(ROOT / f"docs/how-to/{name}.md" for name in HOW_TO)]
NUMBER = re.compile(r"\d[\d,]*(?:\.\d+)?")


def is_like(shown, printed):
    """Figures may differ in their last digits from one processor to another. An ellipsis ends what is compared."""
    words, real = (" ".join(NUMBER.sub("0", line).split()) for line in (shown.removesuffix("…"), printed))
    figures, true = ([float(x.replace(",", "")) for x in NUMBER.findall(line)] for line in (shown, printed))
    is_same_text = real.startswith(words) if shown.endswith("…") else real == words
    return is_same_text and figures == pytest.approx(true[: len(figures)], rel=0.005)


def typed(command, capfd):
    program, *arguments = shlex.split(command)
    if program == "cd":
        os.chdir(*arguments)
    elif program == "volengine":  # in this process, which spares the imports
        assert main(arguments) == 0, capfd.readouterr()
    else:
        subprocess.run([sys.executable if program == "python" else program, *arguments], check=True)
    return "".join(capfd.readouterr())


def test_no_page_with_commands_is_left_out():
    assert {page for page in PAGES if blocks(page, "console")} == set(IN_ORDER)


def test_the_commands_print_what_the_pages_show(run, tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("flows.worker_pool.LocalWorkers", lambda size: run.workers)
    monkeypatch.setattr("flows.cli.terminal.quieten_prefect", lambda: None)  # it would outlast this test
    for note, text in (block for page in IN_ORDER for block in blocks(page, "console", "toml", "csv")):
        if file := re.fullmatch('(title|append)="(.*)"', note):
            with Path(file[2]).open("w" if file[1] == "title" else "a") as written:
                written.write(text)
        for step in re.split(r"^\$ ", text, flags=re.M)[1:]:
            command, *shown = step.splitlines()
            printed = typed(command, capfd)
            for line in shown:
                assert any(is_like(line, real) for real in printed.splitlines()), f"{line}\n{printed}"
