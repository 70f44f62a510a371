from types import SimpleNamespace

import psutil

from sfp.volumes import memory


def test_the_default_budget_is_a_share_of_the_machine_or_of_its_container(tmp_path, monkeypatch):
    limit = tmp_path / "memory.max"
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(total=100e9))
    monkeypatch.setattr(memory, "_CONTAINER_LIMITS", [limit])
    assert memory.budget(None) == 60e9
    limit.write_text("10000000000\n")
    assert memory.budget(None) == 6e9
