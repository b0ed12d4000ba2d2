"""Learn a vehicle's unknown dynamics on board, with a recursive Gaussian process."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .estimation.archive import ModelFileError
    from .estimation.estimator import Estimator
    from .estimation.filter import Filter
    from .estimation.learned_model import LearnedModel
    from .estimation.schema import ConfigError
    from .estimation.settings import load_settings
    from .models.base import Model
    from .ros.query_client import QueryClient

__version__ = "0.1.0"
__all__ = [
    "ConfigError",
    "Estimator",
    "Filter",
    "LearnedModel",
    "Model",
    "ModelFileError",
    "QueryClient",
    "load_settings",
]

# Loaded on first use, so that an executable can limit BLAS threads before numpy is imported.
_HOMES = {
    "ConfigError": "estimation.schema",
    "Estimator": "estimation.estimator",
    "Filter": "estimation.filter",
    "LearnedModel": "estimation.learned_model",
    "Model": "models.base",
    "ModelFileError": "estimation.archive",
    "QueryClient": "ros.query_client",
    "load_settings": "estimation.settings",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f".{_HOMES[name]}", __name__), name)
