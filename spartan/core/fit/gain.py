"""The one rule by which a part earns its place in a model."""

# The first figure keeps out what gains by chance, and the second what gains too little to matter.
GAIN, GAIN_EACH = 3.0, 0.003


def clear_gain(count: float) -> float:
    """Return the log likelihood that a part must gain on so many independent values."""
    return GAIN + GAIN_EACH * count
