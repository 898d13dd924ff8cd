"""Build what a user's own config names in a `_target_`."""

from collections.abc import Mapping
from typing import Any, TypeVar

import hydra.utils
from hydra.errors import InstantiationException

from lbmlearn.errors import InputError

T = TypeVar("T")

TARGET = "_target_"


def build_each(group: str, specs: Mapping[str, Mapping[str, Any] | None], base: type[T]) -> list[T]:
    return [build(f"{group}.{name}", spec, base) for name, spec in specs.items() if spec]


def build(key: str, spec: Mapping[str, Any], base: type[T], *arguments: Any) -> T:
    """An instance of `base`. Errors blame the setting `key`."""
    if not spec.get(TARGET):
        raise InputError(f"{key}.{TARGET}=... is required: the import path of a {base.__name__}")
    built = instantiate(key, spec, *arguments)
    if not isinstance(built, base):
        is_twin = base.__name__ in (kind.__name__ for kind in type(built).__mro__)
        raise InputError(
            f"{key}.{TARGET}={spec[TARGET]} is not a {base.__module__}.{base.__name__}"
            + is_twin * ". lightning and pytorch_lightning cannot be mixed"
        )
    return built


def instantiate(key: str, spec: Mapping[str, Any], *arguments: Any) -> Any:
    try:
        return hydra.utils.instantiate(spec, *arguments, _convert_="all")
    except InstantiationException as error:
        cause = error.__cause__ or error
        raise InputError(f"{key}: {str(cause).splitlines()[0]}") from None
