#!/bin/bash
# A run that goes back into the queue until it is done. The arguments are those of `pymoist run`:
#
#     sbatch --ntasks 64 --time 12:00:00 jobs/slurm/resubmit.sbatch baroclinic_wave --out runs/wave --checkpoint-every 1d
#
# It stops with a checkpoint before each time limit, and is requeued with the same options and log. SLURM also requeues
# it after a node fails, and --checkpoint-every then bounds what is lost. A run that fails is not requeued.
#
#SBATCH --job-name=pymoist
#SBATCH --time=1:00:00
#SBATCH --requeue
#SBATCH --open-mode=append
set -euo pipefail

site=${PYMOIST_SITE:-jobs/slurm/site.sh}
[[ -f $site ]] || { echo "There is no $site: submit from pymoist's clone, or export PYMOIST_SITE=CLONE/jobs/slurm/site.sh" >&2 && exit 2; }
# shellcheck source=jobs/slurm/site.sh
source "$site"

STOPPED_EARLY=75
MOST_RESTARTS=${MOST_RESTARTS:-100}

if [[ " $* " == *" --overwrite "* ]]; then
    echo "This template always continues the run in its folder, so it takes no --overwrite: remove the folder instead." >&2
    exit 2
fi

summary=$(printf '%s\n' "$@" | sed -n '/^--$/q; s/^--out=//p; /^--out$/{n;p;}' | tail -n 1)/summary.json
stamp() { stat --format '%i %y' "$summary" 2>/dev/null || true; }
left=$(time_left)
before=$(stamp) status=0
launch pymoist run --restart --max-walltime "$left" "$@" || status=$?

# srun ends the other ranks when the first exits with 75, and may then report that signal instead.
if ((status > 128)) && [[ $(stamp) != "$before" ]] && grep -qs '"finished": false' "$summary"; then
    status=$STOPPED_EARLY
fi
# srun may report success although it could not launch the ranks.
if ((status == 0)) && grep -qs '"finished": false' "$summary"; then
    status=$STOPPED_EARLY
fi
((status == STOPPED_EARLY)) || exit "$status"

# scancel stops a run in the same way, with SIGTERM, and must not bring it back. It ends this script too, so if squeue
# does not answer, the job is taken to be wanted.
[[ $(job_field %T || echo RUNNING) == RUNNING ]] || exit "$status"
if ((${SLURM_RESTART_COUNT:-0} >= MOST_RESTARTS)); then
    echo "Not finished after $MOST_RESTARTS restarts: submit the job again to go on." >&2
    exit "$status"
fi
echo "Requeuing job $JOB"
scontrol requeue "$JOB"
