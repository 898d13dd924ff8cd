"""Named choices. Configs and operator files hold names, and a name never imports anything."""

import importlib
import inspect
import pkgutil
from collections.abc import Callable, Mapping
from typing import Annotated, Any, Generic, TypeVar

from pydantic import ConfigDict, Field, validate_call

from lbmlearn.errors import InputError, validating
from lbmlearn.files import plain_data

T = TypeVar("T")
C = TypeVar("C", bound=type)

Count = Annotated[int, Field(ge=1)]
Positive = Annotated[float, Field(gt=0, allow_inf_nan=False)]
NonNegative = Annotated[float, Field(ge=0, allow_inf_nan=False)]
Tau = Annotated[float, Field(gt=0.5, allow_inf_nan=False)]


def import_modules_of(package: str) -> None:
    """Import every module of a package, so that each registers its classes."""
    for module in pkgutil.iter_modules(importlib.import_module(package).__path__):
        importlib.import_module(f"{package}.{module.name}")


def as_spec(choice: str | Mapping[str, Any]) -> dict[str, Any]:
    """A choice as a mapping of its `name` and its options. A name alone takes the defaults."""
    return {"name": choice} if isinstance(choice, str) else plain_data(choice)


class Registry(Generic[T]):
    """The options of one config group: every class that `package`, or a user, registers."""

    def __init__(self, group: str, package: str) -> None:
        self.group = group
        self._package = package
        self._classes: dict[str, type[T]] = {}

    def register(self, name: str) -> Callable[[C], C]:
        """A class decorator. The constructor's annotations check its options from then on."""

        def decorate(cls: Any) -> Any:
            cls.name = name
            cls.__init__ = validate_call(config=ConfigDict(arbitrary_types_allowed=True))(
                cls.__init__
            )
            self._classes[name] = cls
            return cls

        return decorate

    def names(self) -> list[str]:
        import_modules_of(self._package)
        return sorted(self._classes)

    def __getitem__(self, name: object) -> type[T]:
        if name not in self.names():
            raise InputError(
                f"{self.group}={name!r} is unknown; choose from {', '.join(self.names())}. "
                "For one of your own, import its module first or list it in plugins=[...]"
            )
        return self._classes[str(name)]

    def build(self, spec: Mapping[str, Any], **given: Any) -> T:
        """Construct `spec["name"]` from the other entries of `spec` and from `given`."""
        options = dict(spec)
        cls = self[options.pop("name", None)]
        if clash := sorted(options.keys() & given.keys()):
            raise InputError(f"{self.group}.{clash[0]}: no such option")
        with validating(self.group):
            return cls(**given, **options)

    def defaults(self, name: str) -> dict[str, Any]:
        """The keyword-only options of a class, with their default values."""
        parameters = inspect.signature(self[name].__init__).parameters.values()
        return {p.name: p.default for p in parameters if p.kind is p.KEYWORD_ONLY}
