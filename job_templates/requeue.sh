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
# The seconds before the wall time should cover one unit cell, and writing the checkpoint.
#SBATCH --signal=B:USR1@300
patience=225  # somewhat fewer: after these, the job requeues without waiting for pmps
# module load openmpi; source ~/pmps-env/bin/activate
launcher=(mpiexec)  # or (srun --mpi=pmix)
checkpoint=requeue.ckpt
run=(oes moore-read --perimeter 25 --pmax 15 -o requeue.h5)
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
stamp() { stat -c '%i %y' -- "$checkpoint" 2>/dev/null; }
before=$(stamp) deadline=
rm -f -- "$checkpoint.stop"
# At SLURM's warning, this file asks pmps to write its checkpoint and exit with 75.
trap 'touch -- "$checkpoint.stop"; deadline=$((SECONDS + patience))' USR1
"${launcher[@]}" -n "$SLURM_NTASKS" pmps "${run[@]}" --checkpoint "$checkpoint" &
running=$! status=75
overdue() { [ -n "$deadline" ] && [ "$SECONDS" -ge "$deadline" ]; }
# A step that can't be interrupted, such as a long diagonalisation, is given up.
while kill -0 "$running" 2>/dev/null && ! overdue; do sleep 0.2; done
kill -0 "$running" 2>/dev/null || { wait "$running"; status=$?; }
if [ "$status" -eq 75 ] && [ "$(stamp)" != "$before" ]; then
    scontrol requeue "$SLURM_JOB_ID"
elif [ "$status" -eq 75 ]; then
    echo "not requeued: the checkpoint didn't advance, so ask for a longer wall time" >&2
    wait
fi
exit "$status"
