import pytest

from cpsolve import library, solve, testing

plugin = pytest.importorskip("cpsolve_suitesparse")


def test_the_contract():
    testing.check_linear_solver("suitesparse")


@pytest.mark.parametrize(
    ("entry", "library_used"),
    [(library.elastic_contact(5), "cholmod"), (library.gas_market(3), "umfpack")],
)
def test_it_serves_auto(entry, library_used, monkeypatch):
    calls, numeric = [], getattr(plugin, library_used).numeric
    monkeypatch.setattr(
        getattr(plugin, library_used), "numeric", lambda *a: calls.append(1) or numeric(*a)
    )
    result = solve(entry.problem, entry.starts[0], options={"linear_solver": "suitesparse"})
    assert result.success and len(result.attempts) == 1 and len(calls) >= result.nit
