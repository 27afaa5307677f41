# shellcheck shell=bash
# What the SLURM templates need to know about your cluster. Edit it, or name your own copy in PYMOIST_SITE.

# Load the modules that were loaded when pymoist was built:
# module load gcc openmpi petsc hdf5 python

# pymoist's clone: the one that this file lies in, or else the folder from which the job was submitted.
CLONE=$(cd "$(dirname "${BASH_SOURCE[0]}")/../.." && pwd)
[[ -f $CLONE/jobs/scaling.py ]] || CLONE=$PWD

# The environment that holds pymoist: .venv in the folder from which the job was submitted, or else in the clone.
PATH=${PYMOIST_VENV:-$PWD/.venv/bin:$CLONE/.venv}/bin:$PATH
command -v pymoist >/dev/null || echo "pymoist is not on this job's PATH: export PYMOIST_VENV, the environment that holds it." >&2

# What starts the ranks: "srun", "srun --mpi=pmix" or "mpiexec", as your cluster's manual says.
LAUNCHER=${LAUNCHER:-srun}

# Seconds kept free before the time limit, for start-up, the last step and its checkpoint.
MARGIN=${MARGIN:-180}
[[ $MARGIN =~ ^(0|[1-9][0-9]*)$ ]] || { echo "MARGIN must be a whole number of seconds, not $MARGIN." >&2 && exit 2; }

# A rank that dies ends the others, as with srun's --kill-on-bad-exit=1.
export SLURM_KILL_BAD_EXIT=1

# This job alone: the plain number of an array's last task stands for all of its tasks.
JOB=${SLURM_ARRAY_JOB_ID:+${SLURM_ARRAY_JOB_ID}_$SLURM_ARRAY_TASK_ID}
JOB=${JOB:-${SLURM_JOB_ID:-}}

# srun takes its ranks from the allocation, however that was asked for.
launch() {
    if [[ $LAUNCHER != *srun* && -n ${SLURM_NTASKS:-} ]]; then set -- -n "$SLURM_NTASKS" "$@"; fi
    $LAUNCHER "$@"
}

# One of squeue's fields for this job. A busy controller is asked again.
job_field() {
    local pause answer
    for pause in 0 ${SQUEUE_PAUSES-5 20}; do
        sleep "$pause"
        answer=$(SLURM_TIME_FORMAT=%s squeue --noheader --jobs "$JOB" --format "$1") || continue
        if [[ -n $answer ]]; then echo "$answer" && return; fi
    done
    return 1
}

# The job's remaining time less the margin, as HH:MM:SS. A short job keeps at most half of its time free.
time_left() {
    local end=${SLURM_JOB_END_TIME:-} left
    if [[ -z $end$JOB ]]; then
        echo "This is no SLURM job: submit the template with sbatch." >&2
        return 1
    fi
    if [[ -z $end ]] && ! end=$(job_field %e); then
        echo "squeue does not say when job $JOB ends, so the run could not stop in time: submit it again." >&2
        return 1
    fi
    if [[ $end =~ ^[0-9]+$ ]]; then left=$((end - $(date +%s))); else left=$((365 * 86400)); fi  # no limit
    left=$((left < 365 * 86400 ? left : 365 * 86400))
    left=$((left > 2 * MARGIN ? left - MARGIN : left > 2 ? left / 2 : 1))
    printf '%02d:%02d:%02d\n' $((left / 3600)) $((left / 60 % 60)) $((left % 60))
}
