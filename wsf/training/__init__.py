"""Windows, splits and Lightning training. Only the modules that train import Lightning."""
