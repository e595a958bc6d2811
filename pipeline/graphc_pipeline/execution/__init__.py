"""Run the stages' tasks, on Dask or in this thread. Each entry below may import only those before it.

resources/      A worker's memory and disk.
tasks/          What a stage sees: tasks, the engine that runs them, their files, and the shuffle.
dask_adapter/   A Dask cluster: its workers, their checks, and a batch of whole tasks on them.
sharding/       One task on many Dask workers.
dask_engine.py  The engine that sends each task to one of those two.
clients.py      Opens that engine on the cluster that the options name.
"""
