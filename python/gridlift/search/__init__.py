"""The loop that lifts, splits and looks for points until bound and point meet."""
