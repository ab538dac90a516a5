"""What the benchmarks of DC and of AC flows share: taking turns, and timing Grid2Op."""

from collections.abc import Callable
from statistics import median

Timer = Callable[[], float]  # does some work, and returns the seconds per step, solve or flow


def grid2op_steps(is_dc: bool, clock: Timer) -> Timer:
    """Time Grid2Op's 118-bus env, with no actions or trips. Resets are not timed."""
    import grid2op
    from lightsim2grid import LightSimBackend

    parameters = grid2op.Parameters.Parameters()
    parameters.ENV_DC, parameters.NO_OVERFLOW_DISCONNECTION = is_dc, True
    env = grid2op.make("l2rpn_wcci_2022", test=True, backend=LightSimBackend(), param=parameters)
    nothing = env.action_space({})

    def timer() -> float:
        env.reset()
        steps, done, start = 0, False, clock()
        while not done and steps < 200:
            done = env.step(nothing)[2]
            steps += 1
        return (clock() - start) / steps

    return timer


def race(rounds: int, **timers: Timer) -> dict[str, float]:
    """Run the timers in turn, and return their median microseconds after a warm-up round."""
    times = [{name: timer() for name, timer in timers.items()} for _ in range(rounds + 1)]
    return {name: 1e6 * median(each[name] for each in times[1:]) for name in timers}
