"""A small home from each release, with its inputs and the rows that its own code gave for every view.

Never make one again. Each holds three nights of simulated prices: A has a close revised twice, B a late row and a
crash, and BARS a revised bar. From 9072dc7 on there are also a portfolio, corrections and a close that is held back.
"""

import tarfile
from pathlib import Path

from tests.flows.pipeline.support import Project

RELEASES = ("bbb1571", "9072dc7")


def unpack(release, folder):
    with tarfile.open(Path(__file__).with_name(f"{release}.tar.xz")) as archive:
        archive.extractall(folder, filter="data")
    return Project(folder)
