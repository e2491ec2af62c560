"""The sweep files that repeat a store, and what they need that a store does not keep."""

import json
import math
import re
from dataclasses import dataclass, field

from sweep._cautions import old_faults
from sweep._present.report.requests import Box, Point, repeating_requests
from sweep._spec.lists import Label, entry, initial_label, path_of, replaced
from sweep._spec.sections.functions import BUILT_IN
from sweep._spec.sections.grid import Grid, noise_as
from sweep._spec.sections.initial import FILE_FORMS
from sweep._spec.sections.model import FUNCTIONS_OF_U
from sweep._store.description import DescribedVariant, Description
from sweep._store.manifest import JsonObject
from sweep._store.reading import Contents

_SECTIONS = ("grid", "model", "scheme", "measure", "target")
_LINE_WIDTH = 88  # A longer list of tables or formulas has a line for each.
_STEP_ROUNDING = 1e-11  # A store keeps h to 12 digits.

# This stands for a Python function, which a file cannot hold. It is no formula, so it is refused.
_PLACEHOLDER = "<Python function>"
_OLD_FAULT = (
    "This store keeps a fault of a release before 0.2.0, which a new store does not repeat. The "
    "numbers that the fault touched will differ."
)


@dataclass(frozen=True)
class Recipe:
    """How to compute a store again."""

    files: list[str]  # These are texts in TOML, to be run into one new store.
    needs: list[str]  # These sentences say what else it takes.


def recipe(contents: Contents, history: list[JsonObject]) -> Recipe:
    description = Description.of(contents.dataset)
    writer = _SettingsWriter()
    for command in history:
        writer.names |= command.get("names", {})
        writer.python_names |= command.get("functions", {})
    variants = {tuple(variant.labels.values()): variant for variant in description.variants}
    dims = [str(dim) for dim in contents.dataset.done.dims if dim in description.variants[0].labels]

    files = []
    for request, box in repeating_requests(contents, history):
        table = writer.study(variants, dims, box)
        table |= request
        table["batch_size"] = description.batch_size
        table["grid"] = _grid(request["grid"], description.viscosity)
        files.append(as_toml(table))

    needs = list(dict.fromkeys(writer.needs))
    if old_faults(contents.dataset):
        needs.append(_OLD_FAULT)
    return Recipe(files, needs)


# The settings


@dataclass
class _SettingsWriter:
    """It turns stored settings into a sweep file's, and notes what the file cannot hold."""

    names: dict[str, str] = field(default_factory=dict)  # of data files, by their labels
    python_names: dict[str, str] = field(default_factory=dict)  # of functions, by their keys
    needs: list[str] = field(default_factory=list)

    def study(
        self, variants: dict[Point, DescribedVariant], dims: list[str], box: Box
    ) -> JsonObject:
        """The settings of the variants in the box, with a list for each dimension."""
        corner = [labels[0] for labels in box]
        table = self._variant(variants[tuple(corner)])
        for position, dim in enumerate(dims):
            path = path_of(dim, table)
            value_by_label: dict[Label, object] = {}
            for label in box[position]:
                neighbour = (*corner[:position], label, *corner[position + 1 :])
                value_by_label[label] = entry(self._variant(variants[neighbour]), *path)

            if dim == "step":
                steps = {label: name or BUILT_IN for label, name in value_by_label.items()}
                table = replaced(table, path, steps)
            else:
                table = replaced(table, path, list(value_by_label.values()))
        return table

    def _variant(self, variant: DescribedVariant) -> JsonObject:
        stored = variant.stored
        model = dict(stored.model)
        for key in FUNCTIONS_OF_U:
            if key in stored.data_keys:
                model[key] = self._sampled_function(f"model.{key}", variant.labels.get(key))
        if "initial" in stored.data_keys:
            model["initial"] = self._initial_data(model["initial"], variant.labels.get("initial"))

        scheme = {key: value for key, value in stored.scheme.items() if key != "step"}
        if stored.step_name:
            scheme["step"] = self._named_function(
                f"scheme.step {stored.step_name!r}", stored.step_name
            )

        measure = {key: value for key, value in stored.measure.items() if value}
        if stored.observables:
            measure["observables"] = {
                label: self._named_function(f"measure.observables[{label!r}]", label)
                for label in stored.observables
            }
        return {"seed": stored.seed, "model": model, "scheme": scheme, "measure": measure}

    def _sampled_function(self, key: str, label: Label | None) -> str:
        function = f"the Python function {label}" if label else "a Python function"
        self.needs.append(
            f"It needs {function} for {key}, which a sweep file cannot hold. Read the file with "
            f"tomllib, put the function in place of {_PLACEHOLDER}, and pass that to sweep.run."
        )
        return _PLACEHOLDER

    def _initial_data(self, initial: JsonObject, label: Label | None) -> JsonObject:
        """Initial data that the store keeps as numbers, by its file's name if that is known."""
        if "u" in initial:
            return {"u": self._sampled_function("model.initial.u", label)}

        [form] = [form for form in FILE_FORMS if form in initial]
        digest_label = initial_label(initial)
        name = str(label or self.names.get(digest_label, digest_label))
        if name == digest_label:
            file = f"{digest_label.replace(' ', '-')}.csv"
            self.needs.append(f"It needs the numbers of model.initial.{form}, saved as {file}.")
        else:
            # A name may end in the keys that the file was read with, as in "a.csv (column=x)".
            file = re.sub(r"( \([^()]*\))+$", "", name)
            self.needs.append(
                f"It needs the data file {name} beside it, and any keys that say how to read that."
            )
        return {form: file}

    def _named_function(self, key: str, label: str) -> str:
        name = self.python_names.get(key, label)
        self.needs.append(
            f"It needs the Python function {name}, since a store keeps no code. Give the file "
            "that defines it with --functions."
        )
        return name


# The grid


def _grid(grid: JsonObject, noise_key: str) -> JsonObject:
    """The grid as a user would write it: with fractions for h, and with the noise's own name."""
    steps = grid["h"]
    if not isinstance(steps, str):
        steps = [_step(h) for h in sorted(steps, reverse=True)]

    noise = [noise_as(noise_key, sigma) for sigma in grid["sigma"]]
    if Grid.model_validate({"N": 1, "h": 1, noise_key: noise}).sigma != tuple(grid["sigma"]):
        # Squaring has rounded σ, which would make other cells.
        noise_key = "sigma"
        noise = grid["sigma"]
    return {"N": grid["N"], "h": steps, noise_key: noise}


def _step(h: float) -> str | float:
    count = round(1 / h)
    if count > 1 and math.isclose(count * h, 1, rel_tol=_STEP_ROUNDING):
        return f"1/{count}"
    return h


# TOML


def as_toml(table: JsonObject) -> str:
    """The text of a sweep file. Whatever a name holds, it is read back as that name."""
    lines = [_assignment(key, table[key]) for key in ("seed", "runs", "batch_size")]
    for section in _SECTIONS:
        if table.get(section):
            lines += ["", f"[{section}]"]
            lines += [_assignment(key, value) for key, value in table[section].items()]
    return "\n".join(lines) + "\n"


def _assignment(key: str, value: object) -> str:
    line = f"{_key(key)} = {_value(value)}"
    if len(line) <= _LINE_WIDTH or not isinstance(value, list):
        return line
    if not isinstance(value[0], dict | str):
        return line
    items = "".join(f"    {_value(item)},\n" for item in value)
    return f"{_key(key)} = [\n{items}]"


def _key(key: str) -> str:
    return key if re.fullmatch("[A-Za-z0-9_-]+", key) else _string(key)


def _value(value: object) -> str:
    if isinstance(value, dict):
        pairs = ", ".join(f"{_key(key)} = {_value(item)}" for key, item in value.items())
        return f"{{ {pairs} }}"
    if isinstance(value, list):
        return f"[{', '.join(map(_value, value))}]"
    if isinstance(value, str):
        return _string(value)
    return json.dumps(value)  # TOML writes numbers and booleans as JSON does.


def _string(text: str) -> str:
    return '"' + "".join(map(_escaped, text)) + '"'


def _escaped(character: str) -> str:
    if character in '"\\':
        return f"\\{character}"
    # The reader of sweep files would turn a minus sign into a hyphen.
    if not character.isprintable() or character == "\N{MINUS SIGN}":
        return f"\\U{ord(character):08X}"
    return character
