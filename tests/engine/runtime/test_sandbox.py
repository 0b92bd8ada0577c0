import pytest

from oq_ngmm.engine.runtime.sandbox import overridden


def test_overridden_entries_come_back_after_an_error():
    entries = {"kept": 1, "changed": 2}
    with pytest.raises(ZeroDivisionError), overridden(entries, {"changed": 3, "added": 4}):
        assert entries == {"kept": 1, "changed": 3, "added": 4}
        raise ZeroDivisionError
    assert entries == {"kept": 1, "changed": 2}
