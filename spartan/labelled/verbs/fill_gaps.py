"""The verb `fill_gaps`."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from spartan.core.predict.kriging import pin
from spartan.core.space.sample import Group
from spartan.core.status import Verdict
from spartan.errors import InputError
from spartan.labelled.engine.broadcast import map_slices
from spartan.labelled.engine.plan import Operand, Part, Plan
from spartan.labelled.inputs.coordinates import Labelled, Names, listing
from spartan.labelled.inputs.located import require_same_labels
from spartan.labelled.verbs.datasets import over_variables
from spartan.labelled.verbs.fit import resolve
from spartan.labelled.verbs.krige import Krige, as_levels, as_neighbours, label_maps, level_space, map_outputs


@over_variables
def fill_gaps(
    data: Labelled,
    *,
    model: Any = None,
    where: xr.DataArray | None = None,
    neighbours: str | int = "auto",
    quantiles: Sequence[float] | None = None,
    coords: Names = None,
    dim: Names = None,
    threads: int | None = None,
    **fit_keywords: Any,
) -> xr.Dataset:
    """Fill the missing cells by kriging. Observed cells stay as they are, with errors of zero.

    Parameters
    ----------
    data : DataArray or Dataset
        A grid, or any other data, with NaN in its gaps.
    where : DataArray of bool, optional
        The cells that may be filled, such as sea but not land. Other gaps stay NaN.
    model, neighbours, quantiles, coords, dim, threads, **fit_keywords
        As for `krige`.

    Returns
    -------
    Dataset
        The variables of `krige`, with the dimensions of the data.
    """
    neighbours, levels = as_neighbours(neighbours), as_levels(quantiles)
    mask = _as_mask(where, data)
    located, given, reporter = resolve(data, model, fit_keywords, coords=coords, dim=dim, threads=threads)
    operands = located.operands() | {"model": given.operand(), "where": Operand([mask], "sample")}
    spaces = {"sample": located.space(), "level": level_space(levels)}
    task = _Fill(located.geometry, given.decoder, neighbours, False, levels, reporter)
    variables = map_slices(
        task, Plan(located.ensemble, spaces, operands, map_outputs("sample", levels)), threads
    )
    return label_maps(variables, located.coords_within(data.dims), located, levels, data).transpose(
        ..., *data.dims
    )


def _as_mask(where: Any, data: Labelled) -> xr.Variable:
    if where is None:
        return xr.Variable((), True)
    if not isinstance(where, xr.DataArray) or where.dtype.kind not in "biuf":
        raise InputError("where must be a boolean DataArray that is true at the cells to fill.")
    if not set(where.dims) <= set(dims := getattr(data, "dims", ())):
        raise InputError(
            f"where has the dimensions ({listing(where.dims)}), but the data have ({listing(dims)})."
        )
    require_same_labels(where, data, where.dims, ("where", "the data"))
    return where.variable > 0


class _Fill(Krige):
    def __call__(self, parts: dict[str, Part], threads: int) -> dict[str, np.ndarray]:
        values = parts["values"]
        gaps = np.packbits(np.isnan(values.table[:, 0]), axis=1)
        patterns = np.unique([row.tobytes() + b"." for row in gaps], return_inverse=True)[1][values.rows]
        groups = list(
            self.geometry.groups(parts, self.decoder.labels(parts["model"]), parts["where"].rows, patterns)
        )
        out = self.blank(len(values.rows), values.table.shape[2])

        def work(group: Group, threads: int) -> Verdict:
            first, observed = group.members[0], ~np.isnan(values[group.members[0]][0])
            for member in group.members:
                pin(
                    {name: array[member : member + 1] for name, array in out.items()},
                    observed,
                    values[member][:, observed],
                )
            cells = np.flatnonzero(~observed & parts["where"][first][0])
            own = self.blank(len(group.members), len(cells))
            targets = self.geometry.sites(parts["sites"], first)[cells]
            verdict = self.predict(group, parts["model"][first], targets, own, threads)
            for name, array in own.items():
                for member, filled in zip(group.members, array, strict=True):
                    out[name][member][..., cells] = filled
            return verdict

        return out | {
            "status": self.reporter.run(work, groups, [g.members for g in groups], threads, "Filling slices")
        }
