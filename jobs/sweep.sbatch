#!/bin/bash
# A sweep as a job array, one case for each task. A task that runs out of time requeues itself:
#
#     sbatch --array=0-8 jobs/sweep.sbatch jobs/twist-30.toml --vary interface.twist=5:45:5 -o results/twists
#
# The arguments go to `qpmpi sweep`, whose --list numbers the cases. Without --array, one job's ranks share
# all the cases. Activate qpmpi's environment before submitting, or below.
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

job=$SLURM_JOB_ID
if [[ -n $SLURM_ARRAY_TASK_ID ]]; then
    set -- "$@" --task "$SLURM_ARRAY_TASK_ID"
    job=${SLURM_ARRAY_JOB_ID}_$SLURM_ARRAY_TASK_ID # the last task's own number would name the whole array
fi

# SLURM signals this script alone, and bash acts on a signal only while it is in `wait`.
trap 'signalled=1; kill -USR1 $!' USR1
"${launcher[@]}" qpmpi sweep "$@" &
until wait $!; status=$?; [[ -z $signalled ]]; do signalled=; done

# 75 asks to be run again. 138 is a signal that came before the program had started.
if ((status == 75 || status == 138)) && ((SLURM_RESTART_COUNT < 100)); then
    scontrol requeue "$job"
fi
exit $status
