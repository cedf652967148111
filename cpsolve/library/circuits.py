"""A transistor circuit of any size."""

import numpy as np
import scipy.sparse as sp

from cpsolve._base.arrays import Blocks, Matrix, Vector
from cpsolve._problems.equation import Equation
from cpsolve.library.entry import Entry, generated

# The units are volts, milliamperes and kiloohms.
SUPPLY, THERMAL_VOLTAGE, SATURATION_CURRENT = 5.0, 0.02585, 1e-12
LOAD_RESISTANCE, BASE_RESISTANCE, FORWARD_GAIN, REVERSE_GAIN = 1.0, 10.0, 100.0, 1.0
TOLERANCE = 0.2  # the share by which a part may differ from its nominal value

# A full adder of nine NOR gates: each gate's name, and its two inputs.
_FULL_ADDER = {
    "neither": ("first", "second"),
    "only second": ("first", "neither"),
    "only first": ("second", "neither"),
    "equal": ("only first", "only second"),
    "one, no carry": ("equal", "carry in"),
    "one and carry": ("equal", "one, no carry"),
    "equal, no carry": ("carry in", "one, no carry"),
    "digit": ("one and carry", "equal, no carry"),
    "carry out": ("neither", "one, no carry"),
}


def transistor_adder(first: int, second: int, seed: int = 0) -> Entry:
    """The operating point of a circuit of resistors and transistors that adds two numbers.

    Each binary digit has nine NOR gates. A gate's output hangs from 5 V by 1 kiloohm. Either of two
    npn transistors, with 10 kiloohms before its base, can pull it to the ground. The equations are
    Kirchhoff's current law, in mA, with the model of Ebers and Moll as the manual of Simscape
    Electrical gives it under "NPN Bipolar Transistor", less the Early effect::

        forward = Is * (exp(base / Vt) - 1)
        reverse = Is * (exp((base - collector) / Vt) - 1)
        into the collector: forward - reverse - reverse / reverse_gain
        into the base:      forward / forward_gain + reverse / reverse_gain

    Here Is is 1e-12 mA, Vt is 25.85 mV, and the gains are about 100 and 1. The variables are the
    voltages of the outputs, and then those of the bases, two for each gate. All start at 0. The
    lowest digit comes first. Of its nine gates, the eighth gives the sum and the ninth the carry.

    Parameters
    ----------
    first, second
        The numbers, which are not negative. Each digit of the larger takes 27 variables.
    seed
        Of the resistances and the forward gains, which are up to a fifth off their nominal values.

    Returns
    -------
    Entry

    Examples
    --------
    >>> from cpsolve import solve
    >>> entry = transistor_adder(0b101, 0b001)
    >>> volts = solve(entry.problem, entry.starts[0]).x
    >>> (volts[7:27:9] > 2.5).tolist()
    [False, True, True]
    """
    if first < 0 or second < 0:
        raise ValueError(f"the numbers must not be negative, got {first} and {second}")
    drivers, levels = _wiring(int(first), int(second))
    rng, gates = np.random.default_rng(seed), drivers.size // 2
    collectors, bases = np.arange(gates).repeat(2), np.arange(gates, 3 * gates)

    def varied(nominal: float, count: int) -> Vector:
        return nominal * rng.uniform(1 - TOLERANCE, 1 + TOLERANCE, count)

    loads, feeds = 1 / varied(LOAD_RESISTANCE, gates), 1 / varied(BASE_RESISTANCE, bases.size)
    gains, wired = varied(FORWARD_GAIN, bases.size), drivers >= 0
    resistors, shape = Blocks(), (3 * gates, 3 * gates)
    resistors.put(np.arange(gates), np.arange(gates), loads)
    resistors.put(bases, bases, feeds)
    resistors.put(drivers[wired], drivers[wired], feeds[wired])
    resistors.put(drivers[wired], bases[wired], -feeds[wired])
    resistors.put(bases[wired], drivers[wired], -feeds[wired])
    conductance = resistors.build(shape, sparse=True)
    sources = SUPPLY * np.append(loads, feeds * levels)

    # Each transistor has two junctions, and the current of each flows through two nodes.
    nodes = sp.eye_array(3 * gates, format="csr")
    at_base, at_collector = nodes[bases], nodes[collectors]
    junctions = sp.vstack([at_base, at_base - at_collector], format="csr") / THERMAL_VOLTAGE
    forward = at_collector + sp.diags_array(1 / gains) @ at_base
    reverse = (at_base - at_collector) / REVERSE_GAIN - at_collector
    draws = SATURATION_CURRENT * sp.csr_array(sp.vstack([forward, reverse]).T)

    def fun(volts: Vector) -> Vector:
        return conductance @ volts + draws @ np.expm1(junctions @ volts) - sources

    def jac(volts: Vector) -> Matrix:
        return conductance + draws @ (sp.diags_array(np.exp(junctions @ volts)) @ junctions)

    return generated("adder", Equation(fun, jac=jac), np.zeros(3 * gates))


def _wiring(first: int, second: int) -> tuple[Vector, Vector]:
    """For each transistor, the gate that drives it; or else -1, and the bit at which it is held."""
    inputs: list[tuple[int, int]] = []
    signals = {"carry out": (-1, 0)}
    for place in range(max(first, second, 1).bit_length()):
        signals["first"], signals["second"] = (-1, first >> place & 1), (-1, second >> place & 1)
        signals["carry in"] = signals["carry out"]
        for gate, (one, other) in _FULL_ADDER.items():
            signals[gate] = len(inputs) // 2, 0
            inputs += signals[one], signals[other]
    drivers, levels = np.array(inputs).T
    return drivers, levels
