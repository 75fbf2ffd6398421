#!/bin/bash
# One run that checkpoints before the time limit, and requeues itself until it is done:
#
#     sbatch --ntasks=64 jobs/run.sbatch jobs/twist-30.toml -o results/twist-30
#     sbatch --ntasks=64 jobs/run.sbatch energy jobs/twist-30.toml
#
# The arguments go to `qpmpi run`, unless the first is another command: energy, sweep, segregate or map.
# Activate qpmpi's environment before submitting, or below.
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
[[ $1 =~ ^(run|energy|sweep|segregate|map)$ ]] || set -- run "$@"

# SLURM warns this script alone, and not every launcher passes a signal on, so a file tells the ranks.
export QPMPI_JOB_FILE=$PWD/.qpmpi-job-$SLURM_JOB_ID
trap 'rm -f "$QPMPI_JOB_FILE"' EXIT
rm -f "$QPMPI_JOB_FILE"
trap 'signalled=1; touch "$QPMPI_JOB_FILE" || kill -USR1 $!' USR1
"${launcher[@]}" qpmpi "$@" &
until wait $!; status=$?; [[ -z $signalled ]]; do signalled=; done # a signal ends `wait` early

# 75 asks to be run again, unless a STOP file was the cause. So do a signal that came before the program had
# started (138), and ranks that waited for each other in vain (155, or STALLED).
told=$(cat "$QPMPI_JOB_FILE" 2>/dev/null)
if [[ $told == STALLED || ($told != STOP && $status =~ ^(75|138|155)$) ]] && ((SLURM_RESTART_COUNT < 100)); then
    scontrol requeue "$SLURM_JOB_ID"
fi
exit $status
