#!/bin/bash
# Several nodes, with MPI ranks × threads. Fewer ranks of more threads send fewer messages.
# ---- Edit from here ----
#SBATCH --job-name=pmps
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=1
#SBATCH --cpus-per-task=2
#SBATCH --mem=2G
#SBATCH --time=0:30:00
# module load openmpi; source ~/pmps-env/bin/activate
run=(oes moore-read --perimeter 25 --pmax 13 -o several_nodes.h5)
# ---- to here ----

# Bound to one core, a rank couldn't use its other threads.
mpirun -n "$SLURM_NTASKS" --map-by node --bind-to none \
    pmps "${run[@]}" --threads "$SLURM_CPUS_PER_TASK"
