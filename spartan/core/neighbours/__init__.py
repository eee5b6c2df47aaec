"""Which data inform each target: merged repeats, searches at several scales, and a taper at their edge."""
