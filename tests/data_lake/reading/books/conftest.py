import pytest


@pytest.fixture
def save(tmp_path):
    def save(*lines, name="book_2024-03-28.csv"):
        (tmp_path / name).write_text("".join(f"{line}\n" for line in lines), encoding="utf-8")
        return tmp_path / name

    return save
