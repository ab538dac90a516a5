"""The Gymnasium envs."""

import gymnasium

_CLASSES = {
    "CascadeControl-v0": "CascadeEnv",
    "CascadeControlPerBus-v0": "PerBusCascadeEnv",
    "CascadeControlDispatch-v0": "DispatchCascadeEnv",
    "CascadeControlRandom-v0": "RandomCascadeEnv",
}
ENV_IDS = tuple(_CLASSES)  # whose actions are factors
OPERATOR_ID = "CascadeControlOperator-v0"


def register_envs() -> None:
    for env_id, name in _CLASSES.items():
        gymnasium.register(
            env_id,
            entry_point=f"cascade_env._envs.single:{name}",
            vector_entry_point=f"cascade_env._envs.vector:{name.replace('Env', 'VectorEnv')}",
        )
    gymnasium.register(
        OPERATOR_ID,
        entry_point="cascade_env._envs.operator:OperatorCascadeEnv",
        vector_entry_point="cascade_env._envs.operator:OperatorCascadeVectorEnv",
    )
