import os

from hypothesis import HealthCheck, settings

from tests.support.postgres import database, postgres, postgres_server  # noqa: F401 - fixtures

os.environ.setdefault("OMP_NUM_THREADS", "1")
# The `datasets` library reads this once, and the tests of pretrained models may be the first to import it.
os.environ["HF_UPDATE_DOWNLOAD_COUNTS"] = "0"
settings.register_profile(
    "quick", max_examples=40, derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("quick")
