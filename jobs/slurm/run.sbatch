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

# shellcheck source=jobs/slurm/site.sh
source "${PYMOIST_SITE:-jobs/slurm/site.sh}"

left=$(time_left)
launch pymoist run --max-walltime "$left" "$@"
