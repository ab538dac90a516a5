"""Draw the README's picture: one episode of the default problem, without and with control."""

from baselines import play_episode, solve_saa
from cascade_env import Problem, draw
from cascade_env._support import style


def main() -> None:
    problem = Problem()
    plan = solve_saa(problem, problem.sample_noise(120, seed=0))
    figure = style.new_figure(8.6, 3.4)
    policies = {"No control": [1, 1, 1, 1], "The optimal plan": plan}
    for ax, (name, policy) in zip(figure.subplots(1, 2), policies.items(), strict=True):
        state = play_episode(policy, problem, seed=0).states[-1]
        draw(state, ax, legend=policy is plan)
        ax.set_title(f"{name}: {state.served:.0%} of the load served")
    style.save_figure(figure, "docs/images/control.png")


if __name__ == "__main__":
    main()
