"""A sweep's first cell, ready to run in this process without a store."""

import sweep
from sweep._batch.experiment import Experiment, solve_control, solve_reference
from sweep._model.numerics import CURRENT
from sweep._spec.schema import variants
from sweep._spec.variant import cells


def experiment_of(spec, tables=None):
    """`tables` are those of another cell with the same problem and sigma, to save solving again."""
    [variant] = variants(sweep.Spec(**spec))
    cell = cells(variant)[0]
    tables = tables or solve_reference(variant, CURRENT, cell.sigma)
    control = (
        solve_control(variant, CURRENT, tables, cell.h, cell.sigma)
        if variant.measure.control
        else None
    )
    return Experiment(variant, CURRENT, cell, tables, control)
