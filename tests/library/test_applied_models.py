"""The models of chemistry, circuits and trajectories, against the laws that they stand for."""

import numpy as np
import pytest
from scipy.optimize import minimize

from cpsolve import library, solve


def solved(entry, method="auto"):
    result = solve(entry.problem, entry.starts[0], method, tol=1e-9)
    assert result.success
    return result.x


FAMILIES = {
    "reactive_flow": lambda seed: library.reactive_flow(3, seed),
    "distillation_column": lambda seed: library.distillation_column(5, 3, seed),
    "transistor_adder": lambda seed: library.transistor_adder(2, 3, seed),
    "trajectory_game": lambda seed: library.trajectory_game(3, 3, seed),
}


def values(entry, x):
    return entry.problem.fun(x, *entry.problem.args)


@pytest.mark.seeds(2)
@pytest.mark.parametrize("family", FAMILIES)
def test_the_jacobian_is_that_of_the_function(family, seed):
    entry = FAMILIES[family](seed)
    x = entry.starts[0] + np.random.default_rng(seed).uniform(0.05, 0.75, entry.starts[0].size)
    steps = 1e-6 * np.eye(x.size)
    differences = (
        np.column_stack([values(entry, x + h) - values(entry, x - h) for h in steps]) / 2e-6
    )
    jacobian = entry.problem.jac(x, *entry.problem.args).toarray()
    rounding = 1e-8 * (1 + np.abs(values(entry, x)))[:, None]
    assert (np.abs(jacobian - differences) <= 1e-6 * np.abs(differences) + 100 * rounding).all()


@pytest.mark.parametrize("family", FAMILIES)
def test_the_seed_alone_decides_the_data(family):
    one, same, other = map(FAMILIES[family], (1, 1, 2))
    x = one.starts[0] + 0.1
    assert (values(one, x) == values(same, x)).all()
    assert (values(one, x) != values(other, x)).any()


def dissolved_totals(logs):
    """Of acidity, calcium, iron, carbon and sulphur, in mmol/L, by the law of mass action."""
    h, ca, fe, co3, so4 = 10 ** np.transpose(logs)
    oh, feoh = 1e-14 / h, 10**-9.5 * fe / h
    hco3, co2, hso4 = 10**10.329 * h * co3, 10**16.681 * h * h * co3, 10**1.988 * h * so4
    caco3, cahco3, caso4 = 10**3.224 * ca * co3, 10**1.106 * ca * hco3, 10**2.25 * ca * so4
    feco3, fehco3, feso4 = 10**4.38 * fe * co3, 10**2.0 * fe * hco3, 10**2.25 * fe * so4
    totals = [
        h - oh - feoh + hco3 + 2 * co2 + hso4 + cahco3 + fehco3,
        ca + caco3 + cahco3 + caso4,
        fe + feoh + feco3 + fehco3 + feso4,
        co3 + hco3 + co2 + caco3 + cahco3 + feco3 + fehco3,
        so4 + hso4 + caso4 + feso4,
    ]
    return 1e3 * np.transpose(totals)


def water_and_rock(x):
    cells = x.size // 8
    return x[: 5 * cells].reshape(cells, 5), x[5 * cells :].reshape(cells, 3)


def inventory(x):
    logs, minerals = water_and_rock(x)
    calcite, siderite, gypsum = minerals.T
    solid = [0 * calcite, calcite + gypsum, siderite, calcite + siderite, gypsum]
    return dissolved_totals(logs) + np.transpose(solid)


def test_each_cell_gains_what_flows_in_less_what_flows_out():
    entry = library.reactive_flow(6)
    x, mine_water = solved(entry), [-2.5, -3, -2.3, -16, -1.8]
    carried = 3 * dissolved_totals(np.vstack([mine_water, water_and_rock(x)[0]]))
    gained = inventory(x) - inventory(entry.starts[0])
    assert gained == pytest.approx(carried[:-1] - carried[1:], abs=1e-7)


def test_a_mineral_is_there_only_where_the_water_is_saturated_with_it():
    logs, minerals = water_and_rock(solved(library.reactive_flow(7)))
    _, ca, fe, co3, so4 = logs.T
    saturation = np.c_[ca + co3 + 8.48, fe + co3 + 10.89, ca + so4 + 4.58]
    present = minerals > 1e-6
    assert present.any(axis=0).all() and not present.all()
    assert saturation[present] == pytest.approx(0, abs=1e-8)
    assert (saturation <= 1e-8).all() and (minerals >= 0).all()


def test_the_old_water_is_in_equilibrium_with_its_calcite():
    entry = library.reactive_flow(4)
    # Beyond the first cell, what flows in is what is there.
    balances, undersaturation = water_and_rock(values(entry, entry.starts[0]))
    assert balances[1:] == pytest.approx(0, abs=1e-10)
    assert undersaturation[:, 0] == pytest.approx(0, abs=1e-10)
    assert (undersaturation[:, 1:] > 0).all()


class Column:
    """A solved column. Its vapour is worked out from the conservation of each species alone."""

    def __init__(self, stages, species, seed):
        entry = library.distillation_column(stages, species, seed)
        *self.mixture, self.feed_temperature, _, _ = entry.starts[0][: species + 3]
        table = solved(entry).reshape(stages, species + 3)
        self.x, (self.T, self.L, self.V) = table[:, :species], table[:, species:].T[:, :, None]
        # What rises from a stage is what enters it or those below, less the bottom product.
        fed = 100 * np.outer(np.arange(stages) <= stages // 2, self.mixture)
        falling = self.L * self.x
        self.y = (fed + np.vstack([np.zeros(species), falling[:-1]]) - falling[-1]) / self.V
        self.boiling = self.T * (1 - np.log(self.y / self.x) / 10.5)  # as each stage implies them


@pytest.fixture(params=[(7, 3, 0), (8, 4, 1)], ids=str)
def column(request):
    return Column(*request.param)


def test_the_column_meets_its_specifications(column):
    assert np.ravel([column.V[0], column.L[0], column.L[-1]]) == pytest.approx([40, 100, 60])
    assert column.x.sum(axis=1) == pytest.approx(1)
    assert column.y.sum(axis=1) == pytest.approx(1)


def test_every_stage_obeys_raoults_law_with_the_same_boiling_points(column):
    assert np.ptp(column.boiling, axis=0) == pytest.approx(0, abs=1e-3)
    assert (np.diff(column.boiling[0]) > 0).all()


def test_the_same_heat_rises_between_any_two_stages(column):
    liquid = 0.14 * (column.T - column.feed_temperature)
    vapour = liquid + 10.5 * 8.314e-3 * (column.y * column.boiling).sum(axis=1, keepdims=True)
    rising = (column.V * vapour)[1:] - (column.L * liquid)[:-1]
    assert rising == pytest.approx(rising.mean(), rel=1e-6)


def test_the_lightest_species_gathers_at_the_cool_top(column):
    assert (np.diff(column.T, axis=0) > 0).all()
    assert column.y[0, 0] > column.mixture[0] > column.x[-1, 0]


def test_the_flows_of_the_start_balance_on_every_stage():
    liquid, vapour = library.distillation_column(5, 2).starts[0].reshape(5, 5)[:, 3:].T
    assert liquid == pytest.approx([100, 100, 200, 200, 60])
    assert vapour == pytest.approx([40, 140, 140, 140, 140])


@pytest.mark.parametrize(("first", "second"), [(0, 0), (5, 3), (7, 7), (45, 27), (170, 85)])
def test_the_circuit_adds(first, second):
    volts = solved(library.transistor_adder(first, second))
    gates = volts[: volts.size // 3].reshape(-1, 9)
    digits = np.append(gates[:, 7], gates[-1, 8])
    assert sum(2**place for place in np.flatnonzero(digits > 2.5)) == first + second
    # Nothing draws on these outputs, so they are at the supply or on a saturated transistor.
    assert ((digits < 0.2) | np.isclose(digits, 5)).all()


def test_a_transistor_follows_the_law_of_ebers_and_moll():
    entry, collector, base = library.transistor_adder(0, 0), 0, 9

    def currents(at_collector, at_base):
        """Into the collector and the base. The resistors are linear, so they can be taken out."""
        volts = np.zeros(27)
        volts[[collector, base]] = at_collector, at_base
        resistors = entry.problem.jac(0 * volts) @ volts + values(entry, 0 * volts)
        return (values(entry, volts) - resistors)[[collector, base]]

    diode = 1e-12 * np.exp(0.7 / 0.02585)
    active, reversed_ = currents(3.0, 0.7), currents(-0.3, 0.4)
    assert active[0] == pytest.approx(diode)
    assert 80 <= active[0] / active[1] <= 120
    assert reversed_ == pytest.approx([-2 * diode, diode], rel=1e-4)


def test_the_resistors_are_within_a_fifth_of_their_nominal_values():
    # With all nodes grounded, only the resistors from the supply and the high inputs carry current.
    entry = library.transistor_adder(1, 0)
    currents = -values(entry, entry.starts[0])
    assert 5 / currents[:9] == pytest.approx(1, rel=0.2)
    assert 5 / currents[9:][currents[9:] > 0] == pytest.approx([10, 10], rel=0.2)


def test_the_circuit_refuses_a_negative_number():
    with pytest.raises(ValueError, match="negative"):
        library.transistor_adder(3, -1)


def drive(state, controls, dt):
    """The states that a car goes through."""
    states = []
    for turning, acceleration in controls.reshape(-1, 2):
        heading, speed = state[2] + dt * turning, state[3] + dt * acceleration
        position = state[:2] + dt * speed * np.array([np.cos(heading), np.sin(heading)])
        states.append(state := np.array([*position, heading, speed]))
    return np.array(states)


def plans(z, cars, steps):
    return z[: 6 * cars * steps].reshape(steps, cars, 6)


def test_a_car_alone_keeps_its_schedule():
    entry = library.trajectory_game(1, 5)
    assert values(entry, entry.starts[0]) == pytest.approx(0, abs=1e-12)


@pytest.mark.seeds(2)
def test_the_cars_come_from_all_sides_and_would_meet_at_the_centre(seed):
    entry = library.trajectory_game(6, 4, seed)
    x, y = entry.problem.args[0][:, :2].T
    assert np.hypot(x, y) == pytest.approx(6)
    assert np.diff(np.unwrap(np.arctan2(y, x))) == pytest.approx(np.pi / 3, rel=0.5)
    halfway = plans(entry.starts[0], 6, 4)[1, :, :2]
    assert np.linalg.norm(halfway, axis=1).max() < 1


def test_the_cars_drive_on_from_the_state_that_they_are_given():
    entry = library.trajectory_game(2, 5)
    present = entry.problem.args[0] + [[0.3, -0.2, 0.4, 0.1], [-0.1, 0.4, -0.2, -0.3]]
    plan = plans(solve(entry.problem.with_args(present), entry.starts[0]).x, 2, 5)
    for car in range(2):
        assert drive(present[car], plan[:, car, 4:], 8 / 5) == pytest.approx(
            plan[:, car, :4], abs=1e-6
        )


@pytest.mark.parametrize("car", range(3))
def test_no_car_gains_by_changing_its_own_plan_a_little(car):
    entry, dt = library.trajectory_game(3, 10), 0.8
    (start,), (present,) = entry.starts, entry.problem.args
    plan = plans(solved(entry, "augmented-lagrangian"), 3, 10)  # another might find a saddle
    schedule = plans(start, 3, 10)[:, car, :2]
    others = np.delete(plan[..., :2], car, axis=1)
    effort = plans(entry.problem.jac(start, present).diagonal(), 3, 10)[0, car, 4] / dt

    def cost(controls):
        misses = drive(present[car], controls, dt)[:, :2] - schedule
        return dt / 2 * (0.3 * (misses**2).sum() + effort * controls @ controls)

    def clearances(controls):
        offsets = drive(present[car], controls, dt)[:, None, :2] - others
        return np.linalg.norm(offsets, axis=-1).ravel() - 1

    controls = plan[:, car, 4:].ravel()
    assert clearances(controls).min() == pytest.approx(0, abs=1e-7)  # it does have to give way
    apart, limits = {"type": "ineq", "fun": clearances}, [(-1, 1), (-1.5, 1.5)] * 10
    best = minimize(
        cost, controls + 0.002, method="SLSQP", bounds=limits, constraints=apart, tol=1e-10
    )
    assert best.x == pytest.approx(controls, abs=1e-3)
