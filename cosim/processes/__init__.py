"""The one way to run work in child processes: a `Job`, done by a `Child`, a `LocalPool` or a `ClusterPool`.

It is written by hand because a plant asks its child for every step, and a call through loky or Pebble costs
more than the step itself. multiprocessing may run the user's script again, and a Dask worker cannot use it.
"""
