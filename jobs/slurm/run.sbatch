#!/bin/bash
# One run. The arguments are those of `pymoist run`:
#
#     sbatch --ntasks 64 --time 2:00:00 jobs/slurm/run.sbatch moist_bubble_3d --out runs/bubble
#
# A run that cannot finish in time stops with a checkpoint: submit it again with --restart.
#
#SBATCH --job-name=pymoist
#SBATCH --time=1:00:00
set -euo pipefail

site=${PYMOIST_SITE:-jobs/slurm/site.sh}
[[ -f $site ]] || { echo "There is no $site: submit from pymoist's clone, or export PYMOIST_SITE=CLONE/jobs/slurm/site.sh" >&2 && exit 2; }
# shellcheck source=jobs/slurm/site.sh
source "$site"

left=$(time_left)
launch pymoist run --max-walltime "$left" "$@"
