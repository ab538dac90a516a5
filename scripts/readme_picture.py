"""Draw the README's picture: one episode of the default problem, without and with control."""

from baselines import solve_saa
from baselines._evaluate import play_episode
from cascade_env import Problem, draw
from cascade_env._drawing.network import add_legend
from cascade_env._drawing.style import new_figure, save_figure


def main() -> None:
    problem = Problem()
    plan = solve_saa(problem, problem.sample_noise(120, seed=0))
    figure = new_figure(8.6, 3.4)
    policies = {"No control": [1, 1, 1, 1], "The optimal plan": plan}
    for ax, (name, policy) in zip(figure.subplots(1, 2), policies.items(), strict=True):
        state = play_episode(policy, problem, seed=0)[-1].state
        draw(state, ax)
        ax.set_title(f"{name}: {state.served:.0%} of the load served")
    add_legend(figure)
    save_figure(figure, "docs/images/control.png")


if __name__ == "__main__":
    main()
