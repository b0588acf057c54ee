"""Damaged copies of the sample files. The reader may refuse one, but must not crash or lose a row unsaid."""

import os
import random
import re

import pytest

from data_lake.errors import UserError
from tests.data_lake.reading.samples import LAYOUTS, SPLITS, selection

ROUNDS = int(os.environ.get("VOLENGINE_FUZZ_ROUNDS", "4"))
SAMPLES = SPLITS | LAYOUTS
JUNK = [
    *"\"',;\t |#-.:[]{}\\%\x00\ufeff²٣é",
    *(
        "",
        "0",
        "-1",
        "1e999",
        "1e-320",
        "9" * 30,
        "nan",
        "null",
        "2007-02-30",
        "0000-00-00",
        "25:61",
        "Jan",
        "Date",
    ),
]


def damaged_line(line, chance):
    cells = re.split(r"([,;\t :])", line)
    place, cut = chance.randrange(len(cells)), chance.randrange(len(line) + 1)
    return chance.choice(
        [
            "".join([*cells[:place], chance.choice(JUNK), *cells[place + 1 :]]),
            line[:cut] + chance.choice(JUNK) + line[cut:],
            line[:cut] + line[cut + 1 :],
            line[: max(cut, 1)],
        ]
    )


def damaged_file(text, chance):
    lines = text.splitlines()
    place, junk = chance.randrange(len(lines)), chance.choice(JUNK)
    column = chance.randrange(4)
    lines = chance.choice(
        [
            lines[: chance.randrange(1, 6)],
            lines[place:],
            chance.sample(lines, len(lines)),
            lines + lines,
            [damaged_line(line, chance) for line in lines],
            [damaged_line(lines[0], chance), *lines[1:]],
            [
                lines[0],
                *(re.sub(rf"^((?:[^,]*,){{{column}}})[^,]*", lambda m: m[1] + junk, x) for x in lines[1:]),
            ],
        ]
    )
    content = bytearray("\n".join(lines).encode())
    for _ in range(chance.choice([0, 0, 3]) if content else 0):
        content[chance.randrange(len(content))] = chance.randrange(256)
    return bytes(content)


def accounted(reading):
    return reading.rows.height + reading.unreadable.height + reading.skipped.total()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", SAMPLES)
def test_a_damaged_file_is_read_or_refused(read, name):
    for seed in range(ROUNDS):
        content = damaged_file(SAMPLES[name], random.Random(f"{name} {seed}"))
        try:
            assert read(content, **selection(name)).rows.height
        except UserError as error:
            assert "Cannot read" in str(error)


@pytest.mark.parametrize("name", [name for name in SAMPLES if not re.match("json|days by", name)])
def test_damage_to_a_row_is_told_and_spreads_no_further(read, name):
    whole = read(SAMPLES[name], **selection(name))
    true = {line: (day, close) for line, day, close in whole.rows.select("line", "date", "close").rows()}
    for seed in range(ROUNDS):
        chance, lines = random.Random(f"{name} {seed}"), SAMPLES[name].splitlines()
        line = chance.choice([min(true), max(true), *chance.sample(sorted(true), 2)])
        lines[line - 1] = damaged_line(lines[line - 1], chance)
        try:
            reading = read(*lines, **selection(name))
        except UserError:
            continue
        found = {
            number: (day, close) for number, day, close in reading.rows.select("line", "date", "close").rows()
        }
        assert found | {line: None} == true | {line: None}, lines[line - 1]
        assert accounted(reading) >= accounted(whole) - (not re.search(r"\w", lines[line - 1])), lines[
            line - 1
        ]
