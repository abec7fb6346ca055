"""What SLURM's variables say about this process. It needs only the standard library, so `doctor` can use it."""

import os


def in_slurm_shell() -> bool:
    """Whether the step's variables are those of an interactive shell, whose other tasks do not run our command.

    Lightning goes by the job's name alone. But a shell may have any name, and `srun` inside one starts real tasks.
    """
    if os.environ.get("SLURM_TASK_PID") == str(os.getpid()):
        return False
    at_its_terminal = "SLURM_PTY_PORT" in os.environ and os.isatty(0)
    return at_its_terminal or os.environ.get("SLURM_JOB_NAME") in ("bash", "interactive")
