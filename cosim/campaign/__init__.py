"""Many runs of one case: Monte Carlo draws, sweeps and outages, on local cores or on a Dask cluster."""

from .running import run_campaign
from .stored import Campaign, load_campaign

__all__ = ["Campaign", "load_campaign", "run_campaign"]
