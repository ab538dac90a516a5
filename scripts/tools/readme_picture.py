"""Draw the README's pictures: an episode without and with control, an operator, and a risk study.

python scripts/tools/readme_picture.py
"""

from baselines import assess_risk, play_episode, solve_optimal, solve_saa
from cascade_env import NoNoise, OperatorActions, Problem, draw, draw_grid, load_grid
from cascade_env._support import style


def draw_risk() -> None:
    risk, figure = assess_risk("case39", k=2, progress=False), style.new_figure(8.6, 4)
    roles = {"start": risk.starters, "spread": risk.spreaders}
    for ax, (verb, role) in zip(figure.subplots(1, 2), roles.items(), strict=True):
        draw_grid(
            risk.problem.grid, role.expected_mw, ax, label="their part of the expected loss, MW"
        )
        ax.set_title(f"Lines that {verb} cascades")
    style.save_figure(figure, "docs/images/risk.png")


def draw_control() -> None:
    problem = Problem()
    plan = solve_saa(problem, problem.sample_noise(120, seed=0))
    figure = style.new_figure(8.6, 3.4)
    policies = {"No control": [1, 1, 1, 1], "The SAA plan": plan}
    for ax, (name, policy) in zip(figure.subplots(1, 2), policies.items(), strict=True):
        state = play_episode(policy, problem, seed=0).states[-1]
        draw(state, ax, legend=policy is plan)
        ax.set_title(f"{name}: {state.served:.0%} of the load served")
    style.save_figure(figure, "docs/images/control.png")


def draw_operator() -> None:
    problem = Problem(load_grid("case57", "margin", "file"), "3-15,26-27", 4, NoNoise())
    best, actions = solve_optimal(problem, actions="operator"), OperatorActions(problem.grid)
    states = play_episode(best, problem).states
    words = ["After the outage"]
    words += [f"{s.step + 1}. {actions.describe(best.act(s)).capitalize()}" for s in states[:-1]]
    figure = style.new_figure(8.6, 7.2)
    for ax, state, title in zip(figure.subplots(2, 2).flat, states, words, strict=True):
        draw(state, ax, legend=state is states[-1])
        ax.set_title(f"{title}: {state.served:.0%} served")
    style.save_figure(figure, "docs/images/operator.png")


if __name__ == "__main__":
    draw_operator()
    draw_control()
    draw_risk()
