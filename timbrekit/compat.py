"""Keeps programs that were written for an earlier release working, from the table in `timbrekit.former_names`.

A former name gives the very object that today's name gives, with a `FormerNameWarning`.
"""

import inspect
import sys
import warnings
from collections.abc import Callable, Mapping, Sequence
from functools import partial, wraps
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from importlib.util import find_spec
from types import CodeType, ModuleType
from typing import Any, TypeVar

from timbrekit.former_names import MEMBERS, MODULES, NAMES, PARAMETERS

Definition = TypeVar("Definition", bound=Callable[..., Any])
_RENAMED = {former: name for names in NAMES.values() for former, name in names.items()}
_PACKAGES = tuple({f"{path.partition('.')[0]}." for path in [*MODULES, *NAMES]})


class FormerNameWarning(DeprecationWarning):
    """A program used a name that has since changed. It still works."""


def serve_former_imports() -> None:
    """Make former module paths and top-level names importable. Each top-level package that has any calls this first."""
    if not any(isinstance(finder, _Finder) for finder in sys.meta_path):
        sys.meta_path.insert(0, _Finder())


def with_former_names(definition: Definition) -> Definition:
    """Let a function accept its former parameter names, or a class and its subclasses those and its former members."""
    members, parameters = (table.get(definition.__name__, {}) for table in (MEMBERS, PARAMETERS))
    if not isinstance(definition, type):
        return _accepting(definition, parameters)
    base: Any = definition
    methods = [name for name, member in vars(base).items() if _accepting(member, parameters) is not member]

    def adopt(subclass: type, **options: Any) -> None:
        super(base, subclass).__init_subclass__(**options)
        for former, name in members.items():
            if former in vars(subclass):  # an override under the former name, which our code no longer calls
                setattr(subclass, name, vars(subclass)[former])
        overrides = [name for name in methods if name in vars(subclass)]
        _link(subclass, overrides, {old: name for old, name in members.items() if name in vars(subclass)}, parameters)

    _link(base, methods, members, parameters)
    base.__init_subclass__ = classmethod(adopt)
    return base


class _Finder(MetaPathFinder):
    def find_spec(self, name: str, path: Sequence[str] | None, target: ModuleType | None = None) -> ModuleSpec | None:
        if name in MODULES and not MODULES[name].startswith(f"{name}."):
            today = find_spec(MODULES[name])
            assert today is not None
            spec = ModuleSpec(name, _MovedModule(today), origin=today.origin)
            spec.submodule_search_locations = today.submodule_search_locations
            return spec
        found = PathFinder.find_spec(name, path) if name.startswith(_PACKAGES) else None
        if found and found.origin and type(found.loader) is SourceFileLoader:
            found.loader = _ModuleWithFormerNames(name, found.origin)
        return found


class _MovedModule(Loader):
    """Both paths give one module, so that patching or unpickling through either has the same effect."""

    def __init__(self, today: ModuleSpec) -> None:
        self._today = today

    def exec_module(self, module: ModuleType) -> None:
        _warn(module.__name__, self._today.name)
        sys.modules[module.__name__] = import_module(self._today.name)

    def get_code(self, name: str) -> CodeType | None:
        """What `python -m` runs."""
        _warn(name, self._today.name)
        assert isinstance(self._today.loader, SourceFileLoader)
        return self._today.loader.get_code(self._today.name)


class _ModuleWithFormerNames(SourceFileLoader):
    """Gives a `__getattr__` to a module that defines or imports a renamed name, or that became a package.

    One in the module's source would make mypy accept any name from that module.
    """

    def exec_module(self, module: ModuleType) -> None:
        super().exec_module(module)
        if self.name in MODULES or not vars(module).keys().isdisjoint(_RENAMED.values()):
            vars(module).setdefault("__getattr__", partial(_former_attribute, module))


def _former_attribute(module: ModuleType, name: str) -> Any:
    path, home = module.__name__, MODULES.get(module.__name__, module.__name__)
    if name == "__all__":  # for `import *`
        return [one for one in [*vars(import_module(home)), *NAMES.get(home, ())] if not one.startswith("_")]
    # `from package import module` asks for the attribute first, and must not import anything else.
    if not name.startswith("__") and (home == path or not PathFinder.find_spec(name, module.__path__)):
        names = vars(import_module(home))
        if (today := name if name in names else _RENAMED.get(name, name)) in names:
            _warn(f"{path}.{name}", f"{home}.{today}")
            return names[today]
    raise AttributeError(f"module '{path}' has no attribute '{name}'")


class _FormerMember:
    """Stands for the member of the class that it is on, so that `super().former()` reaches that class's method."""

    def __init__(self, owner: type, former: str, name: str) -> None:
        self._owner, self._name = owner, name
        self._names = f"{owner.__name__}.{former}", f"{owner.__name__}.{name}"

    def __get__(self, instance: object, owner: type | None = None) -> Any:
        if instance is None:
            return vars(self._owner).get(self._name, self)
        _warn(*self._names)
        if self._name in vars(instance) or self._name not in vars(self._owner):
            return getattr(instance, self._name)
        return vars(self._owner)[self._name].__get__(instance, owner)

    def __set__(self, instance: object, value: object) -> None:
        _warn(*self._names)
        setattr(instance, self._name, value)


def _link(owner: type, methods: Sequence[str], members: Mapping[str, str], parameters: Mapping[str, str]) -> None:
    for name in methods:
        setattr(owner, name, _accepting(vars(owner)[name], parameters))
    for former, name in members.items():
        if former not in vars(owner):
            setattr(owner, former, _FormerMember(owner, former, name))


def _accepting(function: Any, parameters: Mapping[str, str]) -> Any:
    """The function itself, unless one of its parameters has a former name."""
    own = inspect.signature(function).parameters if inspect.isfunction(function) else ()
    renamed = {former: name for former, name in parameters.items() if name in own and former not in own}

    @wraps(function)
    def call(*arguments: Any, **keywords: Any) -> Any:
        for former, name in renamed.items():
            if former in keywords and name not in keywords:
                _warn(f"The argument '{former}' of {function.__qualname__}", f"'{name}'")
                keywords[name] = keywords.pop(former)
        return function(*arguments, **keywords)

    return call if renamed else function


def _warn(former: str, today: str) -> None:
    warnings.warn(f"{former} is deprecated. Use {today}.", FormerNameWarning, stacklevel=3)
