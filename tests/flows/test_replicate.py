import re

import pytest

from data_lake.assets import shipped_file
from flows.cli import main

FACTORS = "french/F-F_Research_Data_Factors_daily.csv"


@pytest.fixture
def replicate(capsys):
    def run(*arguments):
        assert main(["replicate", *map(str, arguments)]) == 0
        return capsys.readouterr().out

    return run


def figures(output, title, label):
    """The paper's row and ours."""
    rows = re.search(rf"{title}.*?^  {label} +paper(.*?)\n +ours(.*?)\n", output, re.DOTALL | re.MULTILINE)
    return [[float(cell) for cell in row.split() if cell != "-"] for row in rows.groups()]


def test_campbell_hentschel_needs_no_file(replicate):
    output = replicate("campbell-hentschel")
    assert "stand-in" in output
    paper, ours = figures(output, "Table 2, 1926-1988", "feedback")
    assert ours == pytest.approx(paper, rel=0.06, abs=0.07)
    paper, ours = figures(output, "Table 3, 1926-1988", "ratio")
    assert (paper, ours) == ([29.76, 1.42], pytest.approx(paper, rel=0.04))
    assert output.count("HOLDS") == 6


@pytest.mark.parametrize(
    ("paper", "file"), [("hentschel", "French"), ("engle-ng", "Nikkei"), ("fadda", "S&P 500")]
)
def test_the_others_say_what_to_download(paper, file, capsys):
    assert main(["replicate", paper]) == 1
    assert file in capsys.readouterr().err


def test_a_file_from_other_years_is_used_whole_and_said_to_be(replicate):
    assert "misses most of the paper's years" in " ".join(
        replicate("engle-ng", shipped_file("nasdaq")).split()
    )


def test_the_wrong_frequency_is_refused(capsys):
    assert main(["replicate", "hentschel", str(shipped_file("frenchdata"))]) == 1
    assert "needs daily data" in capsys.readouterr().err


def test_hentschel(replicate, market_data):
    output = replicate("hentschel", market_data / FACTORS)
    assert figures(output, "Table 4", "ratio")[1][2:] == [129.6, 95.3, 20.6, 11.0]
    assert "DIFFERS  The data want lambda near 1" in output


def test_campbell_hentschel_daily(replicate, market_data):
    output = replicate("campbell-hentschel", market_data / FACTORS)
    assert figures(output, "Table 3, 1926-1988", "ratio") == [[70.60, 0.05], [109.09, 0.85]]


def test_engle_ng(replicate, market_data):
    output = replicate("engle-ng", market_data / "daily/nikkei225_yahoo_1965-2019.csv")
    assert [row[-1] for row in figures(output, "Estimates", "gjr")] == [-2333.11, -2411.23]
    assert "HOLDS    GJR is the best" in output


def test_fadda_against_realized_volatility(replicate, market_data):
    output = replicate(
        "fadda",
        market_data / "daily/sp500_yfinance_1927-2026.csv",
        *("--realized", market_data / "benchmarks/oxfordman_spx.csv"),
        *("--implied", market_data / "daily/vix_1990-on.csv"),
    )
    assert figures(output, "Equations 40-44", "garch")[1][-2:] == [0.143, 0.810]
    assert "61 days of 2016" in output
    assert "DIFFERS  The asymmetric model fails to beat GARCH" in output
