#!/bin/bash
# One node, with an MPI rank on each core. 'pmps info' gives the memory.
# ---- Edit from here ----
#SBATCH --job-name=pmps
#SBATCH --nodes=1
#SBATCH --ntasks=2
#SBATCH --mem=2G
#SBATCH --time=0:30:00
# module load openmpi; source ~/pmps-env/bin/activate
run=(oes moore-read --perimeter 25 --pmax 13 -o one_node.h5)
# ---- to here ----

mpirun -n "$SLURM_NTASKS" pmps "${run[@]}"
