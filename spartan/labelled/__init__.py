"""The public verbs on xarray objects: coordinates, broadcasting, laziness and attributes."""
