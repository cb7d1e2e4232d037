"""Many runs of one case: Monte Carlo draws, sweeps and outages, on local cores or on a Dask cluster."""

from .run import run_campaign
from .saved import Campaign, load_campaign

__all__ = ["Campaign", "load_campaign", "run_campaign"]
