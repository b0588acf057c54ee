"""Reports share their identical files, and each stays whole."""

import shutil

from reports.folder import ReportFolder


def publish(folder, run_id, files):
    with folder.lock():
        folder.add_to_draft(files)
        folder.publish(run_id, is_latest=True)
    return folder.path / run_id


def test_only_identical_files_are_shared_and_a_report_outlasts_the_others(tmp_path):
    folder = ReportFolder(tmp_path)
    first = publish(folder, "1", {"static/font": b"same", "report.pdf": b"one"})
    second = publish(folder, "2", {"static/font": b"same", "report.pdf": b"two", "twin": b"two"})
    assert (second / "twin").samefile(second / "report.pdf")
    assert (first / "static/font").samefile(second / "static/font")
    assert [(each / "report.pdf").read_bytes() for each in (first, second)] == [b"one", b"two"]

    publish(folder, "1", {"static/font": b"anew"})
    shutil.rmtree(first)
    assert not (second / "static/font").is_symlink()
    assert (second / "static/font").read_bytes() == b"same"
