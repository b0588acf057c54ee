import pytest
from pydantic import ValidationError

from data_lake.assets import Asset, assets_from_files
from data_lake.errors import UserError


def test_paths_are_relative_to_the_settings_and_survive_json(tmp_path):
    entry = {
        "symbol": "X",
        "source": "a.csv",
        "implied": "cboe:VIX",
        "intraday": {"source": "b", "label": "end"},
    }
    asset = Asset.model_validate(
        entry | {"calendar": "nyse", "columns": {"close": 3}}, context={"folder": tmp_path}
    )
    assert [each.source for each in asset.inputs().values()] == [
        str(tmp_path / "a.csv"),
        str(tmp_path / "b"),
        "cboe:VIX",
    ]
    assert (asset.calendar, asset.inputs()["source"].columns) == ("XNYS", {"close": "3"})
    assert Asset.model_validate_json(asset.model_dump_json()) == asset


@pytest.mark.parametrize(
    "entry",
    [
        {"sorce": "a"},
        {"symbol": ""},
        {"symbol": "a\nb"},
        {"calendar": "Mars"},
        {"timezone": "../x"},
        {"source": "stooq:spx"},
    ],
)
def test_mistakes_are_refused(entry):
    with pytest.raises(ValidationError):
        Asset.model_validate({"symbol": "X"} | entry)


def test_files_give_an_asset_per_series_with_distinct_names(tmp_path):
    for name, header in {
        "a/spx.csv": "close,volume",
        "b/spx.csv": "close,volume",
        "b/pair.txt": "DAX,CAC",
    }.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(f"date,{header}\n2020-01-02,5,6\n2020-01-03,7,9\n")
    found = assets_from_files([tmp_path, tmp_path / "a/spx.csv", "yahoo:^N225"])
    assert [(asset.symbol, asset.select) for asset in found] == [
        ("a/spx.csv", None),
        ("DAX", "DAX"),
        ("CAC", "CAC"),
        ("b/spx.csv", None),
        ("^N225", None),
    ]
    with pytest.raises(UserError, match="does not exist"):
        assets_from_files([tmp_path / "*.xls"])
