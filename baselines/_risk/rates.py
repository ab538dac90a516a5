"""The failure rates of a grid's elements."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from baselines._risk.outages import OutageSet
from cascade_env import Grid
from cascade_env._engine import elements_of, names_of
from cascade_env._support import Floats, Ints, as_floats, short_list

DEFAULT = "default"  # the key of the rate for every element that has none of its own
MAX_RATE = 1e12
WEIGHT_DIGITS = 250  # within so many powers of ten of 1, weights can be summed and scaled


def given_rates(grid: Grid, given: Any) -> tuple[dict[int, float], float]:
    """The rates by element number, and the default or NaN, from a mapping or a sequence."""
    if not hasattr(given, "items"):
        rates = as_floats("the failure rates", given)
        if rates.shape != (grid.n_lines,):
            raise ValueError(
                f"the failure rates need one value per line: {grid.n_lines}, not {rates.shape}. "
                'If they are for a grid whose parallel circuits are one line, use circuits="merged"'
            )
        return dict(enumerate(rates.tolist())), np.nan
    names, by_element, default = names_of(grid), dict[int, Any](), np.nan
    for name, rate in given.items():
        if isinstance(name, str) and name == DEFAULT:
            default = float(as_floats("the default failure rate", rate))
            continue
        for element in names.find(name):
            if by_element.setdefault(element, rate) is not rate and by_element[element] != rate:
                raise ValueError(
                    f"{names.text(element)} has two failure rates, {by_element[element]} and "
                    f"{rate}; give one"
                )
    values = as_floats("the failure rates", list(by_element.values())).tolist()
    return dict(zip(by_element, values, strict=True)), default


def rates_by_element(grid: Grid, own: Mapping[int, float], default: float) -> Floats:
    """NaN for an element without a rate.

    A three-winding transformer fails when any leg does. So if it has no rate of its own, but a leg
    has one, its rate is the sum of its legs'.
    """
    elements = elements_of(grid)
    rates = np.full(elements.size, default)
    rates[list(own)] = list(own.values())
    if (bad := np.flatnonzero((rates < 0) | (rates > MAX_RATE))).size:
        name = names_of(grid).text(int(bad[0]))
        raise ValueError(
            f"{name} has a failure rate of {rates[bad[0]]:g}, but a rate is from 0 to {MAX_RATE:g}"
        )
    wholes = zip(elements.numbers["transformer"], elements.transformer_legs.values(), strict=True)
    for whole, legs in wholes:
        if whole not in own and any(leg in own for leg in legs):
            rates[whole] = rates[legs].sum()
    return rates


def complete_rates(grid: Grid, rates: Floats, needed: Ints) -> Floats:
    """The elements `needed` must have a rate. Any other without one gets 0."""
    if missing := needed[np.isnan(rates[needed])].tolist():
        names = short_list(list(map(names_of(grid).text, missing)), 5)
        raise ValueError(
            f"there is no failure rate for {names}; give each one, or add a default, such as the "
            "row default,0.1 in a file"
        )
    return np.nan_to_num(rates)


def check_products(rates: Floats, outages: OutageSet) -> None:
    """Refuse rates whose product, an outage's weight, would overflow or lose its digits."""
    with np.errstate(divide="ignore"):
        digits = np.log10(rates)
    if outages.is_listed:
        largest = digits[outages.elements(np.arange(outages.size))].sum(axis=1).max()
    else:
        largest = np.sort(digits[outages.members])[-outages.k :].sum()
    if WEIGHT_DIGITS < abs(largest) < np.inf:
        raise ValueError(
            f"the failure rates of the likeliest outage multiply to about 1e{largest:.0f}, which "
            "cannot be computed with; give the rates in another unit of time"
        )


def unevenness(rates: Floats, k: int) -> float:
    """Kish's design effect, E[w²] / E[w]², over the weights w of all outages of k elements.

    A weighted sample of n outages is as precise as an unweighted one of n over this number.
    """

    def mean_product(values: Floats) -> float:
        # The recurrence of the elementary symmetric polynomials, scaled to end as a mean.
        sums = np.ones(len(values) + 1)
        for size in range(1, k + 1):
            sums = np.append(0, np.cumsum(values * sums[:-1])) * size / (len(values) - size + 1)
        return float(sums[-1])

    scaled = rates / rates.mean()
    return mean_product(scaled**2) / mean_product(scaled) ** 2
