#!/bin/bash
# A run that is longer than the wall time: it writes a checkpoint in time, and queues itself again.
#SBATCH --requeue
#SBATCH --open-mode=append
# ---- Edit from here ----
#SBATCH --job-name=pmps
#SBATCH --nodes=1
#SBATCH --ntasks=2
#SBATCH --mem=2G
#SBATCH --time=0:30:00
# The seconds before the wall time must cover one unit cell, and writing the checkpoint.
#SBATCH --signal=B:USR1@300
# module load openmpi; source ~/pmps-env/bin/activate
run=(oes moore-read --perimeter 25 --pmax 15 -o requeue.h5 --checkpoint requeue.ckpt)
# ---- to here ----

# Bash runs a trap only while it waits for a job in the background. mpirun hands USR1 on.
mpirun -n "$SLURM_NTASKS" pmps "${run[@]}" &
launcher=$!
trap 'kill -USR1 "$launcher"' USR1
while wait "$launcher"; status=$?; kill -0 "$launcher" 2>/dev/null; do :; done

# 75 means: stopped on request, with a checkpoint.
if [ "$status" -eq 75 ]; then scontrol requeue "$SLURM_JOB_ID"; fi
exit "$status"
