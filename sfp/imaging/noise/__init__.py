"""What real noise is like, and the data set that allows for it. It knows no task."""
