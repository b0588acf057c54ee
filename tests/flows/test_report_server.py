"""The server of the reports folder, and the links to it."""

import http.client
import socket
from urllib.parse import urlsplit

import pytest

from data_lake.errors import UserError
from flows.server.report_server import serving_reports
from tasks.run.links import report_link
from tasks.settings.file import parse_settings


@pytest.fixture(scope="module")
def served(tmp_path_factory):
    home = tmp_path_factory.mktemp("home")
    for name in ("manifest.json", "reports-old/index.html", "raw/prices", "reports/.cache/page.zip"):
        (home / name).parent.mkdir(parents=True, exist_ok=True)
        (home / name).write_text("private")
    (home / "reports/run-1").mkdir()
    (home / "reports/run-1/index.html").write_text("the report")
    links = {"latest": "run-1", "file": "../manifest.json", "folder": "../raw", "beside": "../reports-old"}
    for name, target in links.items():
        (home / "reports" / name).symlink_to(target)
    with serving_reports(home, None, 0) as url:
        yield home, url


def get(url, path, method="GET", **headers):
    """Sends the path as written, where other clients would tidy it."""
    connection = http.client.HTTPConnection(urlsplit(url).netloc, timeout=30)
    try:
        connection.request(method, path, headers=headers)
        answer = connection.getresponse()
        return answer.status, answer.read().decode()
    finally:
        connection.close()


def test_a_runs_link_opens_its_report(served):
    home, url = served
    assert url.startswith("http://127.0.0.1:")
    assert report_link(home, "run-1", None) == f"{url}/run-1/index.html"
    assert get(url, "/run-1/index.html") == get(url, "/latest/") == (200, "the report")


@pytest.mark.parametrize(
    "path",
    [
        *("/manifest.json", "/../manifest.json", "/%2e%2e/manifest.json", "/run-1/..%2f..%2fmanifest.json"),
        *("/{home}/manifest.json", "/../reports-old/index.html", "/.cache/page.zip", "/run-1/%00"),
        *("/file", "/folder/prices", "/beside/", "/latest/../../manifest.json"),
    ],
)
def test_nothing_else_of_the_home_is_served(served, path):
    home, url = served
    status, text = get(url, path.format(home=home))
    assert status == 404 and "private" not in text and "volengine report --run" in text


def test_it_only_reads_and_only_under_its_own_name(served):
    _, url = served
    assert get(url, "/run-1/index.html", "DELETE")[0] == 405
    assert get(url, "/run-1/index.html", Host="elsewhere.invalid")[0] == 400


def test_the_setting_comes_first_and_the_disk_last(served, tmp_path):
    own = "https://risk.example.com/reports/"
    assert report_link(served[0], "run-1", own, "brief.pdf") == f"{own}run-1/brief.pdf"
    with serving_reports(tmp_path, None, 0):
        pass
    assert report_link(tmp_path, "run-1", None) == (tmp_path / "reports/run-1/index.html").as_uri()


@pytest.mark.parametrize(
    "url", ["risk.example.com", "https://me:secret@example.com", "https://example.com?a"]
)
def test_an_address_that_would_make_bad_links_is_refused(url):
    with pytest.raises(UserError, match="report_url: give the address") as refusal:
        parse_settings({"report_url": url}, "the settings")
    assert "secret" not in str(refusal.value)


def test_a_port_in_use_is_an_error_only_if_it_was_asked_for(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        with pytest.raises(UserError, match="--reports-port"), serving_reports(tmp_path, port, 0):
            pass
        with serving_reports(tmp_path, None, port - 100) as url:
            assert urlsplit(url).port != port
