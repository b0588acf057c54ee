"""Settings as people save them."""

import pytest

from data_lake.errors import UserError
from tasks.settings.file import load_settings


def loaded(folder, text, encoding="utf-8"):
    (folder / "mine.toml").write_text(text, encoding=encoding, newline="\r\n")
    return load_settings(folder / "mine.toml")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
def test_encodings(tmp_path, encoding):
    assert loaded(tmp_path, '[[assets]]\nsymbol = "Société €"\n', encoding).assets[0].symbol == "Société €"


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        (r'"data\ftse.csv"', "data/ftse.csv"),
        (r'"Users\new\ukx.csv"', "Users/new/ukx.csv"),
        (r'"data\\ftse.csv"', "data/ftse.csv"),
        (r"'data\ftse.csv'", "data/ftse.csv"),
        (r'"data\bars\"', "data/bars"),
        (r'"caf\u00e9.csv"', "café.csv"),
    ],
)
def test_windows_paths(tmp_path, written, meant):
    text = f'[[assets]]\nsymbol = "A"\nsource = {written}\nimplied = {{ source = {written}, sheet = "x" }}'
    (asset,) = loaded(tmp_path, text).assets
    assert asset.source == asset.implied.source == str(tmp_path / meant)


@pytest.mark.parametrize(
    ("text", "remedy"),
    [
        ('[[assets]]\nsymbol = "A"\nsource = """data\\ftse.csv"""', "single quotes"),
        ('[[assets]]\nsymbol = "A"\nname = "A\\Users"', "single quotes"),
        ("bootstrap = 100000000", "bootstrap: .* 100000"),
        ("[compute]\nworkers = 5000", "workers: .* 512"),
    ],
)
def test_what_is_refused_names_the_remedy(tmp_path, text, remedy):
    with pytest.raises(UserError, match=remedy):
        loaded(tmp_path, text)
