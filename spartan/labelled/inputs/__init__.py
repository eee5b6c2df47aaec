"""All checking: coordinates, units, options and models."""
