"""From an operator, bounds, data and a prior to an image. It knows no task."""
