from datetime import date

import pytest

from data_lake.errors import UserError
from data_lake.reading.books import read_pnl


def test_lines_of_one_book_and_date_add_up_without_the_total(save):
    path = save(
        "Daily results",
        "Date;Desk;YTD P&L;P&L (EUR)",
        "27.03.2024;Firm / US;9;1.000,50",
        "27.03.2024;Firm/US;9;(500)",
        "28.03.2024;Firm/US;9;0",
        "28.03.2024;Firm/Asia;9;--",
        "Total;;;500,50",
    )
    assert read_pnl(path).rows() == [(date(2024, 3, 27), "Firm/US", 500.5), (date(2024, 3, 28), "Firm/US", 0)]


def test_a_file_without_books_or_without_lines(save):
    assert read_pnl(save("date,pnl", "2024-03-28,-5")).rows() == [(date(2024, 3, 28), None, -5)]
    assert read_pnl(save("date,book,pnl", name="pnl.csv")).shape == (0, 3)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("2024-03-28,F,late", "line 3.*not a number"),
        ("Total,,9", "add up to 5"),
        ("2024-03-28,F,£1", "mixes"),
    ],
)
def test_a_doubtful_figure_is_an_error(save, line, cause):
    with pytest.raises(UserError, match=cause):
        read_pnl(save("date,book,pnl", "2024-03-28,F,€5", line))
