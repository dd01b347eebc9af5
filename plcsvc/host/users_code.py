"""Users' modules as the service read them, so that every scan process runs that same code.

A scan process may start months after the service, when the files have been edited or deleted.
"""

import sys
from collections.abc import Sequence
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from importlib.util import spec_from_file_location
from pathlib import Path
from types import CodeType
from typing import NamedTuple

_NOT_THE_USERS = {*sys.stdlib_module_names, "plcsvc", "plant_emulator"}


class Module(NamedTuple):
    path: str  # empty for a package without an __init__.py
    source: bytes


_modules: dict[str, Module] = {}


def record() -> None:
    """In the service: keep the source of each user's module that is imported from now on."""
    sys.meta_path.insert(sys.meta_path.index(PathFinder), _Recorder())


def recorded() -> dict[str, Module]:
    """Return the modules that were imported without an error."""
    return {name: each for name, each in _modules.copy().items() if name in sys.modules}


def replay(modules: dict[str, Module]) -> None:
    """In the scan process: import these modules from this source, whatever their files hold."""
    _modules.update(modules)
    if not any(isinstance(finder, _Replayer) for finder in sys.meta_path):
        sys.meta_path.insert(sys.meta_path.index(PathFinder), _Replayer())


class _Loader(SourceFileLoader):
    def get_code(self, fullname: str) -> CodeType:
        return compile(_modules[self.name].source, self.path, "exec", dont_inherit=True)


class _Recorder:
    def find_spec(
        self, name: str, path: Sequence[str] | None, _: object = None
    ) -> ModuleSpec | None:
        if name.partition(".")[0] in _NOT_THE_USERS or not (
            spec := PathFinder.find_spec(name, path)
        ):
            return None
        if "-packages/" in (spec.origin or str(spec.submodule_search_locations)):
            return spec  # It is installed.
        if spec.origin is None:
            _modules[name] = Module("", b"")
        elif isinstance(spec.loader, SourceFileLoader):
            _modules[name] = Module(spec.origin, Path(spec.origin).read_bytes())
            spec.loader = _Loader(name, spec.origin)
        return spec


class _Replayer:
    def find_spec(
        self, name: str, path: Sequence[str] | None, _: object = None
    ) -> ModuleSpec | None:
        if name not in _modules:
            return None
        found = PathFinder.find_spec(name, path)
        if not (file := _modules[name].path):
            return found or ModuleSpec(name, None, is_package=True)
        # The kubelet moves the folder at each update, and the module may read files beside itself.
        if found and found.origin and Path(found.origin).name == Path(file).name:
            file = found.origin
        return spec_from_file_location(name, file, loader=_Loader(name, file))
