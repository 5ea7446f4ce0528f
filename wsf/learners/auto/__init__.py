"""The default learner: its features, networks and training."""
