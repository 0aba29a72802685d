import pytest


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    """No test leaves files in the checkout."""
    monkeypatch.chdir(tmp_path)
