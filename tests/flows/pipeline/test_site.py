"""A run leaves Great Expectations' Data Docs up to date."""


def test_a_night_builds_the_data_docs(fitted):
    index = (fitted.home / "data_docs/index.html").read_text()
    assert "A-prices" in index and "B-prices" in index
