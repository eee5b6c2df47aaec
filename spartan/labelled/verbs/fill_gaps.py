"""The verb `fill_gaps`."""

from typing import Any, Unpack

import numpy as np
import xarray as xr

from spartan.core.adapt.forecast import pin
from spartan.core.space.sample import Group
from spartan.core.status import Verdict
from spartan.declaring import with_defaults
from spartan.errors import InputError
from spartan.keywords import FillKeywords
from spartan.labelled.engine.broadcast import in_order
from spartan.labelled.engine.plan import Operand, Part, Plan
from spartan.labelled.engine.tiles import anchored, map_tiles
from spartan.labelled.inputs.coordinates import Labelled, listing
from spartan.labelled.inputs.likely_mistakes import check_steps
from spartan.labelled.inputs.located import require_same_labels
from spartan.labelled.inputs.observed import observe
from spartan.labelled.results.levels import Levels
from spartan.labelled.verbs.calls import verb
from spartan.labelled.verbs.datasets import over_variables
from spartan.labelled.verbs.fit import model_of
from spartan.labelled.verbs.krige import Krige, as_neighbours, label_maps


@verb(FillKeywords)
@over_variables
def fill_gaps(data: Labelled, **keywords: Unpack[FillKeywords]) -> xr.Dataset:
    """Fill the missing cells by kriging. Observed cells stay as they are, with errors of zero.

    Parameters
    ----------
    data : DataArray or Dataset
        A grid, or any other data, with NaN in its gaps.

    Returns
    -------
    Dataset
        `prediction`, `standard_error` (with the nugget), `field_standard_error` (without), `error_scale` and
        `status`, with the dimensions of the data.

    Raises
    ------
    InputError
        If the spatial coordinates cannot be found, a value or a keyword is bad, or the data allow no answer.
        In an ensemble, a slice that allows none gets NaN and a `status`.
        Also if `where` or the model does not match the data.

    See Also
    --------
    krige : Predict anywhere else.

    Examples
    --------
    >>> rain = spartan.datasets.rainfall()[:300].copy()
    >>> rain[:10] = float("nan")
    >>> int(spartan.fill_gaps(rain).prediction.count())
    300
    """
    asked = with_defaults(FillKeywords, keywords)
    neighbours, levels = (
        as_neighbours(asked["neighbours"]),
        Levels.of(asked["quantiles"], asked["thresholds"]),
    )
    observed = observe(data, asked["model"], keywords)
    located, mask = observed.located, _as_mask(asked["where"], data)
    check_steps(located)
    given = model_of(observed)
    operands = {**observed.operands, **given.operands(), "where": Operand([mask], "target")}
    spaces = dict.fromkeys(("sample", "target"), located.space()) | levels.spaces() | given.spaces()
    plan = Plan(located.ensemble, spaces, operands, levels.outputs("target"))
    task = _Fill(
        anchored(plan, located.geometry),
        given.decoder,
        neighbours,
        False,
        levels,
        observed.reporter,
        observed.outliers,
    )
    variables = in_order(map_tiles(task, plan, asked["threads"], located.geometry), data.dims)
    return label_maps(
        variables, located.coords_within(data.dims), located, levels, located, observed.keywords["period"]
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
        groups = list(self.geometry.groups(parts, self.decoder.labels(parts), parts["where"].rows, patterns))
        out = self.blank(len(values.rows), parts["where"].table.shape[2])
        # A tile answers for its own cells, which are only some of those that it reads.
        tile = parts["own"][0][0] if "own" in parts else slice(None)

        def work(group: Group, threads: int) -> Verdict:
            first, domain = group.members[0], group.sample.sites.domain
            sites = self.geometry.sites(parts["sites"], first)
            inside = domain.contains(sites.coords[:, tile]) if domain else True
            observed = ~np.isnan(values[first][0, tile]) & inside
            for member in group.members:
                pin(
                    {name: array[member : member + 1] for name, array in out.items()},
                    observed,
                    values[member][:, tile][:, observed],
                    self.levels.thresholds,
                )
                out["error_scale"][member, observed] = 1
            cells = np.flatnonzero(~observed & inside & parts["where"][first][0])
            if "own" in parts and not len(cells):
                field, verdict = self.decoder.field(parts, first)
                if field.adaptation.outliers == "keep" or not len(group.sample):
                    return verdict
            own = self.blank(len(group.members), len(cells))
            targets = sites[cells if isinstance(tile, slice) else tile[cells]]
            verdict = self.predict(group, parts, targets, own, threads)
            for name, array in own.items():
                for member, filled in zip(group.members, array, strict=True):
                    out[name][member][..., cells] = filled
            return verdict

        return out | {"status": self.run(work, groups, parts, threads, "Filling slices")}
