from sfp.cli import compile as command


def test_each_kind_is_compiled_and_timed(cli, monkeypatch):
    """The scans and pictures are left to the check of the lowest versions, which runs them all."""
    kinds = {name: work for name, work in command._KINDS.items() if "systems" in name}
    monkeypatch.setattr(command, "_KINDS", kinds)
    run = cli("compile", "--json")
    assert run.code == 0 and list(run.json["seconds"]) == ["linear systems and fits"]
    assert "are kept in" in run.err and "warning" not in run.err


def test_without_the_compiler_it_names_the_variable(cli, monkeypatch):
    monkeypatch.setattr("numba.config.DISABLE_JIT", 1)
    run = cli("compile")
    assert run.code == 2 and "NUMBA_DISABLE_JIT" in run.err
