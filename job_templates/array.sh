#!/bin/bash
# A job array over perimeters: one process with threads for each, so it needs no MPI.
# ---- Edit from here ----
#SBATCH --job-name=pmps
#SBATCH --array=0-1
#SBATCH --cpus-per-task=2
#SBATCH --mem=1G
#SBATCH --time=0:30:00
# source ~/pmps-env/bin/activate
perimeters=(8 12)  # --array counts these from 0
run=(rses laughlin --pmax 13)
# ---- to here ----

perimeter=${perimeters[$SLURM_ARRAY_TASK_ID]:?--array is longer than the list of perimeters}
pmps "${run[@]}" --perimeter "$perimeter" -o "array_L$perimeter.h5"
