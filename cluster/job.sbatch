#!/usr/bin/env bash
# Any timbrezoo command as a SLURM job, with one task for each device. docs/scaling.md explains it.
#
#   sbatch --nodes 2 --ntasks-per-node 4 --gpus-per-node 4 --time 24:00:00 cluster/job.sbatch \
#       fit --config ddsp/paper --data.corpus urmp:/data/urmp --data.instruments violin
#
# Five minutes before the time limit, the command gets SIGUSR1. It saves and requeues the job, which then resumes.
#SBATCH --job-name=timbrezoo
#SBATCH --ntasks-per-node=1
#SBATCH --signal=USR1@300
#SBATCH --requeue
#SBATCH --open-mode=append
set -euo pipefail

devices=${SLURM_NTASKS_PER_NODE:-1}
nodes=${SLURM_JOB_NUM_NODES:-1}
export OMP_NUM_THREADS=${OMP_NUM_THREADS:-${SLURM_CPUS_PER_TASK:-1}}

case ${1:-} in
    fit | validate | test | predict) size=(--trainer.devices "$devices" --trainer.num_nodes "$nodes") ;;
    benchmark) size=(--devices "$devices" --num-nodes "$nodes") ;;
    *) exec "${TIMBREZOO:-timbrezoo}" "$@" ;;
esac
# Once one task has ended, the rest get a minute: enough to write the results or to requeue, but not to hang.
exec srun --cpus-per-task "${SLURM_CPUS_PER_TASK:-1}" --wait 60 "${TIMBREZOO:-timbrezoo}" "$@" "${size[@]}"
