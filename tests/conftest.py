import os

from hypothesis import settings

# Tests run side by side, and small matrices gain nothing from threads.
os.environ.setdefault("OMP_NUM_THREADS", "1")
settings.register_profile("quick", derandomize=True, max_examples=20, deadline=None, database=None)
settings.load_profile("quick")
