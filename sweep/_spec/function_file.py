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

_MODULE = "sweep_functions"  # The file's own name might hide an installed module.


@dataclass(frozen=True)
class FunctionFile:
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
        module = sys.modules[_MODULE] = ModuleType(_MODULE)
        module.__file__ = str(file)
        sys.path.append(str(file.parent))  # It comes last, so it hides nothing that we import.
        try:
            with redirect_stdout(sys.stderr):  # The standard output may be a table for a program.
                exec(compile(source, file, "exec"), vars(module))
        except (Exception, SystemExit) as error:
            raise InputError(_failure(error, path, file)) from None
        return FunctionFile(path, {name: f for name, f in vars(module).items() if callable(f)})

    def find(self, name: str, key: str) -> Callable[..., Any]:
        """The function of this name. `key` is the setting that asks for it."""
        if name in self.functions:
            return self.functions[name]
        known = sorted(name for name in self.functions if not name.startswith("_"))
        raise InputError(
            f"{key} needs the function {name!r:.80}, which {self.path} does not define."
            f"{suggestion(name, known)} It has {', '.join(known) or 'no functions'}."
        )


def _failure(error: BaseException, path: Path, file: Path) -> str:
    """What went wrong, at the last line that ran in the file or in a module beside it."""
    places = [(frame.filename, frame.lineno) for frame in traceback.extract_tb(error.__traceback__)]
    reason = str(error)
    if isinstance(error, SyntaxError):
        places, reason = [*places, (error.filename or "", error.lineno)], error.msg
    where = str(path)
    for name, line in places[1:]:  # The first is our own call.
        if Path(name).parent == file.parent:
            where = f"{path if Path(name) == file else name}, line {line}"
    return f"{where}: {type(error).__name__}: {reason}".removesuffix(": ")


def with_named_functions(table: SweepDict, file: FunctionFile | None) -> SweepDict:
    """The sweep's table, with a function in place of each name of a step or an observable.

    Whatever is not such a name is left for the table's own checks, and so is every name if there
    is no file.
    """

    def found(name: object, key: str) -> object:
        is_step = key == "scheme.step"
        if is_step and names_ours(name):
            return None
        if not (file and isinstance(name, str)):
            return name
        return UserFunction(name, is_step, (), file.find(name, key), defined_as=name)

    for path in ("scheme", "step"), ("measure", "observables"):
        given, key = entry(table, *path), ".".join(path)
        if isinstance(given, str) and key == "scheme.step":
            table = replaced(table, path, found(given, key))
            continue
        if isinstance(given, str):
            given = [given]
        if isinstance(given, list) and all(isinstance(name, str) for name in given):
            given = {name: name for name in given}
        if isinstance(given, Mapping):
            table = replaced(table, path, {label: found(f, key) for label, f in given.items()})
    return table
