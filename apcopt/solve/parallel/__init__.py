"""Shares long work among processes, or a Dask cluster."""

from apcopt.solve.parallel.capacity import jobs_for
from apcopt.solve.parallel.chunks import Progress, run, split
from apcopt.solve.parallel.workers import dask_cluster, processes

__all__ = ["Progress", "dask_cluster", "jobs_for", "processes", "run", "split"]
