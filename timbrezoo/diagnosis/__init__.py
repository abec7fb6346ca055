"""`doctor`: whether this machine can run a long job.

It must start however broken the install is. So `checkup`, `findings`, `launcher` and `worker` import only the
standard library, and every other module is imported in a worker process, which may crash or hang.
"""
