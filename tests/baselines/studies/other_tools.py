"""The flows after each outage by pypowsybl and by pandapower, as {outage: {branch: MW}}.

A three-winding transformer has a list of three flows, and any other branch a list of one.
"""

import copy
from collections import defaultdict

import numpy as np


def powsybl_flows(network, contingencies):
    """`contingencies` maps names to lists of IDs. The slack is distributed by Pmax."""
    from pypowsybl import loadflow, security

    analysis = security.create_analysis()
    for name, ids in contingencies.items():
        analysis.add_multiple_elements_contingency(ids, name)
    analysis.add_monitored_elements(
        branch_ids=network.get_branches().index.tolist(),
        three_windings_transformer_ids=network.get_3_windings_transformers().index.tolist(),
    )
    parameters = loadflow.Parameters(
        distributed_slack=True,
        balance_type=loadflow.BalanceType.PROPORTIONAL_TO_GENERATION_P_MAX,
        provider_parameters={"slackBusPMaxMismatch": "1e-6"},
    )
    result, flows = analysis.run_dc(network, parameters), defaultdict(dict)
    for table in (
        result.branch_results[["p1"]],
        result.three_windings_transformer_results[["p1", "p2", "p3"]],
    ):
        for (name, *_, branch), mw in zip(table.index, table.to_numpy().tolist(), strict=True):
            flows[name][branch] = mw
    return {name: flows[name] for name in contingencies}


def pandapower_flows(net, cases):
    """`cases` maps tables to lists of indices. The external grid picks up."""
    import pandapower
    from pandapower.contingency import run_contingency

    columns = {
        "line": {"p_from_mw": 1},
        "trafo": {"p_hv_mw": 1},
        "trafo3w": {"p_hv_mw": 1, "p_mv_mw": -1, "p_lv_mw": -1},
    }
    net, solved = copy.deepcopy(net), []
    for table in columns:
        net[table]["max_loading_percent"] = np.inf  # it cannot record a generator as a cause

    def solve_and_record(net, **_):  # `run_contingency` itself keeps only the highest loadings
        pandapower.rundcpp(net, numba=False)
        solved.append({})
        for table, signs in columns.items():
            mw = net[f"res_{table}"][list(signs)].to_numpy(float) * list(signs.values())
            solved[-1] |= dict(zip(names({table: net[table].index}), mw.tolist(), strict=True))

    run_contingency(
        net,
        {table: {"index": indices} for table, indices in cases.items()},
        write_to_net=False,
        contingency_evaluation_function=solve_and_record,
        raise_errors=True,
    )
    return dict(zip(names(cases), solved[:-1], strict=True))  # the intact grid comes last


def names(cases):
    return [f"{table}_{index}" for table, indices in cases.items() for index in indices]


def in_line_order(grid, flows):
    """One outage's flows as an array. A branch that is out, or has no result, carries 0."""
    branches = grid.branches
    ids = np.where(branches.transformer != "", branches.transformer, branches.id)
    left = {branch: iter(mw) for branch, mw in flows.items()}
    return np.nan_to_num([next(left[branch]) if branch in left else 0.0 for branch in ids])
