"""The outcomes of a step under two-point noise, in which ε is its bound or 0.

After the action, a line trips for certain, never, or by chance. Only the last kind depends on the
noise, so k such lines give 2^k outcomes. In outcome number n, the j-th of them trips if bit j of n
is 0. Outcome 0 is thus the one in which most lines trip.

Python code may call these functions too, with arrays of outcomes.
"""

from typing import Any

from cascade_env._jit.decorators import inline

HIGHEST, LOWEST = range(2)  # the rows of a table that holds the two values of ε
MOST_BITS = 62  # of an outcome's number; lines past these trip in every outcome


@inline
def count_outcomes(by_chance: int) -> int:
    return 1 << min(by_chance, MOST_BITS)


@inline
def trips_in(outcome: Any, rank: int) -> Any:
    """Whether the line of this rank, among those that trip by chance, does so in the outcome."""
    return (outcome >> min(rank, MOST_BITS)) & 1 == 0


@inline
def probability_of(outcome: Any, by_chance: int, chance: float) -> Any:
    """`chance` is the probability that ε is its bound."""
    probability = 1.0
    for rank in range(by_chance):
        is_out = trips_in(outcome, rank)
        probability *= is_out * chance + (1 - is_out) * (1.0 - chance)
    return probability
