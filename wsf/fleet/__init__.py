"""Running many independent jobs: one after another here, or side by side through Ray."""
