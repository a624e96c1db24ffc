"""Activations without branches or library calls, on numbers, vectors or blocks. Each passes NaN on."""

from functools import partial, reduce
from math import log, pi, sqrt
from typing import Any

from mibci.models.kernels.loops.compiler import helper
from mibci.models.kernels.loops.vectors import formula

_ROUNDER = 1.5 * 2**23 + 127  # adding it leaves a whole number, biased as an exponent, in the low bits
_LN2_HIGH = 0.693359375  # its multiples are exact
# Highest power first. Of (exp(r) - 1 - r) / r^2 on |r| < ln(2) / 2:
_EXP = (0.00139464539, 0.00836915715, 0.041666263, 0.166665159, 0.5)
# Abramowitz and Stegun, Handbook of Mathematical Functions, 7.1.26: erf to 1.5e-7.
_ERF_SCALE, _ERF = 0.3275911, (1.061405429, -1.453152027, 1.421413741, -0.284496736, 0.254829592)

with_slope = partial(formula, results=2)


def _polynomial(x: Any, coefficients: tuple[float, ...]) -> Any:
    return reduce(lambda total, coefficient: total * x + coefficient, coefficients)


def _exp_parts(x: Any) -> tuple[Any, Any]:
    """A power of two p and a small f, with exp(x) = p + p f, for x up to 88. Below -88, p is 0."""
    x = x.at_least(-88.0)
    rounded = x * (1 / log(2)) + _ROUNDER
    whole = rounded - _ROUNDER
    rest = x - whole * _LN2_HIGH - whole * (log(2) - _LN2_HIGH)
    return rounded.low_bits_as_exponent(), _polynomial(rest, _EXP) * (rest * rest) + rest


@formula
def exp(x: Any) -> Any:
    """It stops growing at x = 88."""
    power, fraction = _exp_parts(x.at_most(88.0))
    return power * fraction + power


@with_slope
def elu(x: Any) -> tuple[Any, Any]:
    """The value and the slope. A result that is not used costs nothing."""
    power, fraction = _exp_parts(x.at_most(0.0))
    return x.if_above(0.0, x, power * fraction + (power - 1.0)), power * fraction + power


@with_slope
def gelu(x: Any) -> tuple[Any, Any]:
    power, fraction = _exp_parts(x * x * -0.5)
    bell, t = power * fraction + power, 1.0 / (x.through("fabs") * (_ERF_SCALE / sqrt(2)) + 1.0)
    tail = _polynomial(t, tuple(coefficient / 2 for coefficient in _ERF)) * t * bell
    below = x.if_above(0.0, 1.0 - tail, tail)
    return x * below, x * bell * (1 / sqrt(2 * pi)) + below


@formula
def sigmoid(x: Any) -> Any:
    return 1.0 / (exp(0.0 - x) + 1.0)


@helper
def activated(kind: int, x: Any) -> tuple[Any, Any]:
    """`kind` is a place in `elementwise.ACTIVATIONS`."""
    return elu(x) if kind == 1 else gelu(x) if kind == 2 else _unchanged(x)


@with_slope
def _unchanged(x: Any) -> tuple[Any, Any]:
    return x, x.like(1.0)


@formula
def maximum(a: Any, b: Any) -> Any:
    return a.at_least(b)
