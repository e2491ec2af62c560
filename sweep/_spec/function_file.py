"""The Python file that `--functions` gives, in which steps and observables are found by name.

This is the only place that runs a user's file, and only that flag leads here.
"""

import sys
import traceback
from collections.abc import Callable, Mapping
from contextlib import redirect_stdout
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType
from typing import Any

from sweep._exceptions import InputError
from sweep._spec.lists import SweepDict, entry, replaced
from sweep._spec.sections.functions import UserFunction, names_ours
from sweep._spec.sections.section import suggestion

# The file runs under this name, because its own name might hide an installed module.
_MODULE = "sweep_functions"

_STEP = ("scheme", "step")
_OBSERVABLES = ("measure", "observables")


@dataclass(frozen=True)
class FunctionFile:
    """A user's Python file that has been run, with the functions that it defined or imported."""

    path: Path
    functions: dict[str, Callable[..., Any]]

    @staticmethod
    def run(path: Path) -> "FunctionFile":
        """Run the file as a module. Raises InputError, with the line, if that fails."""
        file = path.expanduser().resolve()
        try:
            source = file.read_bytes()
        except OSError as error:
            raise InputError(f"--functions {path} cannot be read: {error.strerror}.") from None
        if file.suffix != ".py":
            raise InputError(f"--functions {path} must be a Python file, with the suffix .py.")

        module = ModuleType(_MODULE)
        module.__file__ = str(file)
        sys.modules[_MODULE] = module
        # The file may import its neighbours. Its folder comes last, so it hides nothing of ours.
        sys.path.append(str(file.parent))

        namespace = vars(module)
        try:
            with redirect_stdout(sys.stderr):  # The standard output may be a table for a program.
                exec(compile(source, file, "exec"), namespace)
        except (Exception, SystemExit) as error:
            raise InputError(_failure(error, path, file)) from None

        functions = {name: value for name, value in namespace.items() if callable(value)}
        return FunctionFile(path, functions)

    def find(self, name: str, key: str) -> Callable[..., Any]:
        """The function of this name. `key` is the setting that asks for it."""
        if name in self.functions:
            return self.functions[name]
        public = sorted(other for other in self.functions if not other.startswith("_"))
        raise InputError(
            f"{key} needs the function {name!r:.80}, which {self.path} does not define."
            f"{suggestion(name, public)} It has {', '.join(public) or 'no functions'}."
        )


def _failure(error: BaseException, path: Path, file: Path) -> str:
    """What went wrong, at the last line that ran in the file or in a module beside it.

    `path` is the file as the user typed it, and `file` is its resolved path.
    """
    frames = traceback.extract_tb(error.__traceback__)[1:]  # The first frame is our own call.
    places = [(frame.filename, frame.lineno) for frame in frames]
    reason = str(error)
    if isinstance(error, SyntaxError):  # Its line never ran, so it is in no frame.
        places.append((error.filename or "", error.lineno))
        reason = error.msg

    where = str(path)
    for name, line in places:
        if Path(name) == file:
            where = f"{path}, line {line}"
        elif Path(name).parent == file.parent:
            where = f"{name}, line {line}"
    return f"{where}: {type(error).__name__}: {reason}".removesuffix(": ")


def with_named_functions(table: SweepDict, file: FunctionFile | None) -> SweepDict:
    """The sweep's table, with a function in place of each name of a step or an observable.

    Whatever is not such a name is left for the table's own checks, and so is every name if there
    is no file.
    """
    for path in _STEP, _OBSERVABLES:
        value = entry(table, *path)
        if isinstance(value, str) and path == _STEP:
            table = replaced(table, path, _function_named(value, path, file))
            continue

        # A name that is given alone or in a list is its own label.
        if isinstance(value, str):
            value = [value]
        if isinstance(value, list) and all(isinstance(name, str) for name in value):
            value = {name: name for name in value}
        if isinstance(value, Mapping):
            functions = {label: _function_named(name, path, file) for label, name in value.items()}
            table = replaced(table, path, functions)
    return table


def _function_named(name: object, path: tuple[str, ...], file: FunctionFile | None) -> object:
    """The function that this name stands for at this path. None is the built-in step."""
    is_step = path == _STEP
    if is_step and names_ours(name):
        return None
    if file is None or not isinstance(name, str):
        return name
    function = file.find(name, ".".join(path))
    return UserFunction(name, is_step, probe=(), function=function, defined_as=name)
