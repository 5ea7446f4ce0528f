"""The learner slot: one file per learner."""
