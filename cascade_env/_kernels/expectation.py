"""The termination's mean under two-point noise, which needs no list of outcomes."""

from cascade_env._kernels.arrays import Power, Work
from cascade_env._kernels.jit import inner
from cascade_env._kernels.rules import Model


@inner
def mean_noisy_scale(
    model: Model, power: Power, bound: float, chance: float, scale: float, work: Work
) -> tuple[float, float]:
    """The mean scale after "noisy" termination, and the highest that any noise leaves.

    The worst line is the most loaded of those whose ε is `bound`, unless the most loaded of all
    passes it without.
    """
    limit, loadings, calm = model.network.limit, work.numbers[0], (1.0 - bound) / scale
    harmless = calm
    for line in range(len(limit)):
        loadings[line] = abs(power.flow[line]) / limit[line]
    for line in range(len(limit)):
        calm = max(calm, loadings[line])
    count = 0
    for line in range(len(limit)):
        stressed = (1.0 + bound) * loadings[line]
        if stressed > calm:  # sorted in, highest first, over loadings that have been read
            at = count
            while at and loadings[at - 1] < stressed:
                loadings[at] = loadings[at - 1]
                at -= 1
            loadings[at] = stressed
            count += 1
    mean, none_yet = 0.0, 1.0
    for at in range(count):
        mean += none_yet * chance * (1.0 - bound) / loadings[at]
        none_yet *= 1.0 - chance
    highest = scale if calm == harmless else (1.0 - bound) / calm
    return mean + none_yet * highest, highest
