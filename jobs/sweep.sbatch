#!/bin/bash
# A sweep as a job array, one case for each task. A task that runs out of time requeues itself:
#
#     sbatch --array=0-8 jobs/sweep.sbatch jobs/twist-30.toml --vary interface.twist=5:45:5 -o results/twists
#
# The arguments go to `qpmpi sweep`, whose --list numbers the cases, unless the first is `map`. Without --array,
# one job's ranks share all the cases. Activate qpmpi's environment before submitting, or below.
#
#SBATCH --job-name=qpmpi-sweep
#SBATCH --ntasks=2
#SBATCH --time=04:00:00
#SBATCH --signal=B:USR1@60
#SBATCH --requeue
#SBATCH --open-mode=append

# module load openmpi fftw hdf5; source ~/qpmpi/.venv/bin/activate
read -ra launcher <<<"${QPMPI_LAUNCHER:-srun --mpi=pmix}" # or mpirun
export SLURM_WAIT=60 # srun ends the other ranks this long after one has died
[[ $1 =~ ^(sweep|map)$ ]] || set -- sweep "$@"

job=$SLURM_JOB_ID
if [[ -n $SLURM_ARRAY_TASK_ID ]]; then
    set -- "$@" --task "$SLURM_ARRAY_TASK_ID"
    job=${SLURM_ARRAY_JOB_ID}_$SLURM_ARRAY_TASK_ID # the last task's own number would name the whole array
fi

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
    scontrol requeue "$job"
fi
exit $status
