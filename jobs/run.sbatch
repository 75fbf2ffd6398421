#!/bin/bash
# One run that checkpoints before the time limit, and requeues itself until it is done:
#
#     sbatch --ntasks=64 jobs/run.sbatch jobs/twist-30.toml -o results/twist-30
#
# The arguments go to `qpmpi run`. Activate qpmpi's environment before submitting, or below.
#
#SBATCH --job-name=qpmpi
#SBATCH --ntasks=2
#SBATCH --time=04:00:00
#SBATCH --signal=B:USR1@60
#SBATCH --requeue
#SBATCH --open-mode=append

# module load openmpi fftw hdf5; source ~/qpmpi/.venv/bin/activate
read -ra launcher <<<"${QPMPI_LAUNCHER:-srun --mpi=pmix}" # or mpirun
export SLURM_WAIT=60 # srun ends the other ranks this long after one has died

# SLURM signals this script alone, and bash acts on a signal only while it is in `wait`.
trap 'signalled=1; kill -USR1 $!' USR1
"${launcher[@]}" qpmpi run "$@" &
until wait $!; status=$?; [[ -z $signalled ]]; do signalled=; done

# 75 asks to be run again. 138 is a signal that came before the program had started.
if ((status == 75 || status == 138)) && ((SLURM_RESTART_COUNT < 100)); then
    scontrol requeue "$SLURM_JOB_ID"
fi
exit $status
