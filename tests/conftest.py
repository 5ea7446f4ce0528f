import os

# Test workers run side by side; a thread pool in each would only make them fight for the cores.
os.environ.setdefault("OMP_NUM_THREADS", "1")


def pytest_configure(config):
    """Keep compiled kernels and decompositions out of the user's own cache."""
    if hasattr(config, "cache"):
        os.environ.setdefault("WSF_CACHE_DIR", str(config.cache.mkdir("wsf")))
