"""The `replicate` command."""

from importlib import import_module
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Literal

from data_lake.errors import UserError

if TYPE_CHECKING:
    from tasks.replication.sample import StandIn


def replicate(
    paper: Literal["hentschel", "engle-ng", "campbell-hentschel", "fadda"],
    file: Path | None = None,
    /,
    *,
    realized: Path | None = None,
    intraday: Path | None = None,
    implied: Path | None = None,
) -> None:
    """Run a paper's analysis and print its published figures beside ours.

    Parameters
    ----------
    paper
        The paper.
    file
        Prices or returns that stand in for the paper's. Without it, the command says what to download;
        campbell-hentschel runs on monthly data that comes with the install.
    realized
        For fadda: daily realized variance.
    intraday
        For fadda: intraday bars, from which to measure it.
    implied
        For fadda: implied volatility, such as the VIX.
    """
    from data_lake.assets import shipped_file
    from tasks.replication.comparison import as_text
    from tasks.replication.sample import read_stand_in

    analysis = import_module(f"tasks.replication.{paper.replace('-', '_')}")
    given = {"realized": realized, "intraday": intraday, "implied": implied}
    attached = {key: str(path) for key, path in given.items() if path}
    if attached and paper != "fadda":
        raise UserError(f"Only fadda uses --{next(iter(attached))}. Leave it out.")
    if file is None and paper != "campbell-hentschel":
        raise UserError(
            f"The paper's own data cannot be shipped. {analysis.DOWNLOAD}, "
            f"then run `volengine replicate {paper} FILE`."
        )
    file = file or shipped_file("frenchdata")
    data = _with_attachments(file, attached) if attached else read_stand_in(file)
    try:
        for part in analysis.replicate(data):
            print(as_text(part), flush=True)
    except ValueError as error:
        raise UserError(f"{file} cannot be used. {error}.") from None


def _with_attachments(file: Path, attached: dict[str, str]) -> "StandIn":
    """Through a store of its own, which validates the files and joins them by date."""
    from data_lake.assets import Asset
    from data_lake.market import ingest_asset, load_series
    from data_lake.storage.store import Store
    from tasks.replication.sample import StandIn

    asset = Asset.model_validate({"symbol": "index", "source": str(file), "frequency": "daily", **attached})
    with TemporaryDirectory() as home:
        store = Store(home)
        outcome = ingest_asset(store, asset)
        if outcome.status != "stored":
            raise UserError(outcome.message)
        return StandIn(file.name, load_series(store.snapshot(), asset.symbol), "daily")
