import os

# Test workers run side by side; a thread pool in each would only make them fight for the cores.
os.environ.setdefault("OMP_NUM_THREADS", "1")
