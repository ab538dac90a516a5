"""The running statistics of wrappers that normalize observations: supplied, checked and frozen."""

import warnings
from typing import Any

import numpy as np
from gymnasium.wrappers import NormalizeObservation

from baselines._scoring.models import Surroundings, shapes

_VEC_SETTINGS = ("norm_obs", "norm_obs_keys", "obs_rms", "clip_obs", "epsilon")


def is_normalizer(wrapper: Any) -> bool:
    """Whether it is a VecNormalize."""
    return hasattr(type(wrapper), "normalize_obs")  # a VecEnvWrapper also shows inner attributes


def is_statistics(value: Any) -> bool:
    """Whether it is a RunningMeanStd, as the `obs_rms` of a NormalizeObservation is."""
    if is_normalizer(value):  # once unpickled, it recurses when asked for an attribute it lacks
        return False
    return all(isinstance(getattr(value, name, None), np.ndarray) for name in ("mean", "var"))


def require_trained(given: Any) -> None:
    if given is not None and _is_fresh(given):
        raise ValueError(
            "the statistics given as vec_normalize= or --vec-normalize have never seen an "
            "observation; give those from training"
        )


def freeze_statistics(layers: list[Any], given: Any, seen: Surroundings, is_copied: bool) -> None:
    """Give each normalizing layer the statistics from training, and stop it from updating them.

    Args:
        layers: The wrappers around the env that is scored.
        given: The user's `vec_normalize`.
        seen: The wrappers of the model's own env.
        is_copied: Whether the layers are copies of those, and so hold their statistics already.
    """
    plain = [each for each in layers if isinstance(each, NormalizeObservation)]
    if is_statistics(given) and len(plain) != 1:
        raise ValueError(
            "the given statistics are for one NormalizeObservation, but the wrapped env has "
            f"{len(plain)}; give wrapper= or --wrapper: a function that wraps an env as in training"
        )
    own = [each.obs_rms for each in seen.wrappers[::-1] if isinstance(each, NormalizeObservation)]
    for at, layer in enumerate(plain):
        layer.update_running_mean = False
        if is_statistics(given):
            if is_copied or _needs(layer, given):
                _set_statistics(layer, given)
        elif not is_copied and _is_fresh(layer.obs_rms):
            if len(own) != len(plain):
                raise ValueError(_missing("NormalizeObservation", "its obs_rms from training"))
            _set_statistics(layer, own[at])

    own_normalizer = next(filter(is_normalizer, seen.vec_wrappers), None)
    for layer in filter(is_normalizer, layers):
        layer.training = False
        if _needs(layer, given) if is_normalizer(given) else _is_fresh(layer):
            _set_normalizer(layer, given if is_normalizer(given) else own_normalizer)


def _needs(layer: Any, given: Any) -> bool:
    """Whether a layer still needs statistics. Any that the wrapper function has set are kept."""
    if _is_fresh(layer):
        return True
    if not np.array_equal(_moments(layer), _moments(given)):
        warnings.warn(
            f"The wrapper's {type(layer).__name__} has statistics of its own. They are used, and "
            "not the different ones given as vec_normalize= or --vec-normalize.",
            stacklevel=2,
        )
    return False


def _set_statistics(layer: Any, statistics: Any) -> None:
    _require_shape(statistics.mean.shape, layer.observation_space.shape)
    layer.obs_rms = statistics


def _set_normalizer(layer: Any, trained: Any) -> None:
    if trained is None:
        raise ValueError(_missing("VecNormalize", "the VecNormalize from training"))
    _require_shape(shapes(trained.observation_space), shapes(layer.observation_space))
    vars(layer).update({key: vars(trained)[key] for key in _VEC_SETTINGS if key in vars(trained)})


def _require_shape(given: Any, needed: Any) -> None:
    if given != needed:
        raise ValueError(f"the statistics are for observations of shape {given}, not {needed}")


def _missing(kind: str, what: str) -> str:
    return (
        f"the wrapper's {kind} has no statistics, so the policy would see other observations than "
        f"in training; give {what}, or a pickle of it, as vec_normalize= or --vec-normalize"
    )


def _parts(holder: Any) -> list[Any]:
    """Each RunningMeanStd of a wrapper; none if it normalizes rewards alone."""
    if is_statistics(holder):
        return [holder]
    if not vars(holder).get("norm_obs", True):
        return []
    return list(holder.obs_rms.values()) if isinstance(holder.obs_rms, dict) else [holder.obs_rms]


def _moments(holder: Any) -> list[float]:
    return [value for part in _parts(holder) for value in np.ravel([part.mean, part.var])]


def _is_fresh(holder: Any) -> bool:
    return any(not part.mean.any() and (part.var == 1).all() for part in _parts(holder))
