"""Fields that are known everywhere, such as a background, read at whatever sites a task needs them."""

from typing import Literal

from spartan.core.space.geometry import Sites
from spartan.labelled.engine.plan import Part


def with_layers(
    sites: Sites, parts: dict[str, Part], member: int, role: Literal["data", "targets", "nodes"]
) -> Sites:
    """Return sites with the columns that one slice's layers give them. A run of like slices shares them."""
    for part in parts.values():
        if part.layer:
            row, pair = part.latest.get(role, (-1, (sites, sites)))
            if row != part.rows[member] or pair[0] is not sites:
                pair = sites, part.layer(part[member], sites, role)
                part.latest[role] = part.rows[member], pair
            sites = pair[1]
    return sites
