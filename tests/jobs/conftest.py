import pytest

from xgyrator.io.stores import _store


@pytest.fixture
def small_chunks(monkeypatch):
    """Two frames of 64×64 in a chunk, so that a small stack has many."""
    monkeypatch.setattr(_store, "_CHUNK_BYTES", 2 * 64 * 64 * 16)
