"""The cautions on a plotted error, and the variants that each of them concerns."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from sweep._analysis.results import cell_dims
from sweep._present.plots.lines import name_of_value
from sweep._present.remarks import IN_BRIEF, remarks_on
from sweep._remarks import Kind
from sweep._spec.reported import ReportedError


@dataclass(frozen=True)
class Cautions:
    """Each kind of caution that applies, with a mask that is true for the variants concerned."""

    table: xr.Dataset
    masks: dict[Kind, xr.DataArray]

    @staticmethod
    def on(table: xr.Dataset, error: ReportedError) -> "Cautions":
        dims = [dim for dim in cell_dims(table)[:-3] if table.sizes[dim] > 1]
        coords = {dim: table[dim].values for dim in dims}
        nowhere = xr.DataArray(False).expand_dims(coords)
        kinds = _kinds_on(table, error)
        if not dims or not kinds:
            return Cautions(table, dict.fromkeys(kinds, ~nowhere))

        masks = {kind: nowhere.copy() for kind in kinds}
        for index in np.ndindex(nowhere.shape):
            variant = table.isel({dim: [i] for dim, i in zip(dims, index, strict=True)})
            kinds_of_variant = _kinds_on(variant, error)
            for kind, mask in masks.items():
                mask[index] = kind in kinds_of_variant
        return Cautions(table, masks)

    def subjects(self, label: str | None) -> dict[str, list[str]]:
        """Each caution in brief, with the names of what it concerns. "" is the whole plot."""
        lead = [str(label)] if label else []
        subjects = {}
        for kind, mask in self.masks.items():
            variants = self._variants_in(mask)
            subjects[IN_BRIEF[kind]] = [", ".join(lead + settings) for settings in variants]
        return subjects

    def _variants_in(self, mask: xr.DataArray) -> list[list[str]]:
        """The settings of each variant in the mask, without those that make no difference to it."""
        for dim in map(str, mask.dims):
            if mask.any(dim).equals(mask.all(dim)):
                mask = mask.any(dim)
        if mask.ndim == 0:
            return [[]]

        variants = []
        for index in np.argwhere(mask.values):
            places = zip(mask.dims, index, strict=True)
            variants.append([name_of_value(self.table, str(dim), i) for dim, i in places])
        return variants


def _kinds_on(table: xr.Dataset, error: ReportedError) -> list[Kind]:
    kinds = [remark.kind for remark in remarks_on(table, [error.name])]
    return [kind for kind in dict.fromkeys(kinds) if kind in IN_BRIEF]
