"""The front slot: what a learner sees of each origin's past."""
