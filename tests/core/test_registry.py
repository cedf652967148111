import pytest

import cpsolve
from cpsolve._core import registry
from cpsolve._interfaces.cli import main
from cpsolve.globalizers import Armijo, FullStep

PROBLEM = cpsolve.LCP(1, -1)


@pytest.fixture
def install(tmp_path, monkeypatch):
    """Lay out a distribution as pip would."""

    def lay_out(name, line):
        folder = tmp_path / f"{name}-1.0.dist-info"
        folder.mkdir()
        (folder / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {name}\nVersion: 1.0\n")
        (folder / "entry_points.txt").write_text(f"[cpsolve.globalizers]\n{line}\n")
        monkeypatch.syspath_prepend(tmp_path)
        registry.refresh()

    yield lay_out
    registry.refresh()


def test_a_broken_plugin_harms_only_those_who_ask_for_it(install, capsys):
    install("rusty", "creaky = no_such_module:Creaky")
    assert cpsolve.solve(PROBLEM).success
    with pytest.raises(cpsolve.PluginError, match=r"rusty.*No module named 'no_such_module'"):
        cpsolve.Method(globalizer="creaky")
    assert main(["list"]) == 0
    assert "from rusty; broken" in capsys.readouterr().out


def test_a_clash_with_a_built_in_is_reported_and_the_built_in_stays(install):
    install("aardvark", "armijo = cpsolve.globalizers:FullStep")
    with pytest.warns(UserWarning, match="aardvark:armijo"):
        assert cpsolve.Method(globalizer="armijo").globalizer == Armijo()
    assert cpsolve.Method(globalizer="aardvark:armijo").globalizer == FullStep()


def test_a_clash_between_plugins_must_be_settled(install):
    install("one", "twin = cpsolve.globalizers:FullStep")
    install("two", "twin = cpsolve.globalizers:Armijo")
    with pytest.raises(ValueError, match="'one:twin' or 'two:twin'"):
        cpsolve.Method(globalizer="twin")


def test_an_object_needs_no_registration_and_no_base_class():
    class Halfway:
        def start(self, system):
            return lambda path: cpsolve.strategy.Step(path.at(0.5), 0.5, "half")

    result = cpsolve.solve(PROBLEM, method=cpsolve.Method(globalizer=Halfway()))
    assert result.success and result.history[-1].kind == "half"


def test_a_plugin_is_listed_under_its_kind_alone(install):
    install("handy", "leap = cpsolve.globalizers:FullStep")
    assert "leap" in cpsolve.available("globalizer") and "leap" not in cpsolve.available("selector")
    assert cpsolve.Method(globalizer="leap").globalizer == FullStep()
    with pytest.raises(ValueError, match="cpsolve:leap"):
        cpsolve.Method(globalizer="cpsolve:leap")


def test_a_malformed_plugin_draws_a_warning_and_harms_no_other(install):
    install("garbled", "no sign of equality")
    with pytest.warns(UserWarning, match="is malformed"):
        assert "armijo" in cpsolve.available("globalizer")
