import pytest

from store.database import open_store


@pytest.fixture
def engine(db, cleanup):
    engine = open_store(db)
    cleanup(engine.dispose)
    return engine
