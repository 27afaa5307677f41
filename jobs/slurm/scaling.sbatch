#!/bin/bash
# A scaling study inside one allocation, which must hold its largest run. The arguments are those of jobs/scaling.py:
#
#     sbatch --ntasks 512 --exclusive jobs/slurm/scaling.sbatch weak --ranks 1,8,64,512 --cells 32,32,64
#     sbatch --ntasks 64 --exclusive jobs/slurm/scaling.sbatch strong --ranks 8,64 --solver fieldsplit -- -log_view
#
#SBATCH --job-name=pymoist-scaling
#SBATCH --time=1:00:00
set -euo pipefail

site=${PYMOIST_SITE:-jobs/slurm/site.sh}
[[ -f $site ]] || { echo "There is no $site: submit from pymoist's clone, or export PYMOIST_SITE=CLONE/jobs/slurm/site.sh" >&2 && exit 2; }
# shellcheck source=jobs/slurm/site.sh
source "$site"

script=${CLONE:-$PWD}/jobs/scaling.py
python "${script#"$PWD"/}" --launcher "$LAUNCHER" "$@"
