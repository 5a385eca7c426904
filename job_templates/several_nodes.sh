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
launcher=(mpiexec)  # or (srun --mpi=pmix)
run=(oes moore-read --perimeter 25 --pmax 13 -o several_nodes.h5)
# ---- to here ----

# SLURM has confined the job already. Bound more tightly, ranks may not start or use their threads.
export OMPI_MCA_hwloc_base_binding_policy=none PRTE_MCA_hwloc_default_binding_policy=none
# Only srun needs this. Under mpiexec, it would confine each further node to one task's cores.
unset SRUN_CPUS_PER_TASK
for word in "${launcher[@]}"; do
    case ${word##*/} in
        srun) export SRUN_CPUS_PER_TASK=${SLURM_CPUS_PER_TASK:-1} ;;
        mpiexec* | mpirun*) break ;;
    esac
done
"${launcher[@]}" -n "$SLURM_NTASKS" pmps "${run[@]}" --threads "$SLURM_CPUS_PER_TASK"
