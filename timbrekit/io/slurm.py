"""What the variables of SLURM and torchrun say about this process. It needs only the standard library."""

import os


def slurm_job() -> str | None:
    """The job's id, which a requeue keeps. None outside a batch job: one interactive shell may hold many runs."""
    if _named_as_a_shell():
        return None
    if "SLURM_ARRAY_JOB_ID" in os.environ:
        return f"{os.environ['SLURM_ARRAY_JOB_ID']}_{os.environ.get('SLURM_ARRAY_TASK_ID', 0)}"
    return os.environ.get("SLURM_JOB_ID")


def is_first_process() -> bool:
    """Whether this is rank zero, by the launcher's variables: no process group need exist yet."""
    return all(os.environ.get(name, "0") == "0" for name in ("SLURM_PROCID", "RANK", "LOCAL_RANK", "NODE_RANK"))


def in_slurm_shell() -> bool:
    """Whether the step's variables are those of an interactive shell, whose other tasks do not run our command.

    Lightning goes by the job's name alone. But a shell may have any name, and `srun` inside one starts real tasks.
    """
    if os.environ.get("SLURM_TASK_PID") == str(os.getpid()):
        return False
    at_its_terminal = "SLURM_PTY_PORT" in os.environ and os.isatty(0)
    return at_its_terminal or _named_as_a_shell()


def started_by_srun() -> bool:
    """Whether this process is one task of a step whose other tasks run the same command."""
    return "SLURM_STEP_NUM_TASKS" in os.environ and not in_slurm_shell()


def _named_as_a_shell() -> bool:
    """Lightning's own test for an interactive job, with which `fit` must agree."""
    return os.environ.get("SLURM_JOB_NAME") in ("bash", "interactive")
