#!/bin/bash
# One run for each value of a setting, as an array with an index, from 0, for each value:
#
#     sbatch --array 0-2 --ntasks 2 jobs/slurm/sweep.sbatch runs/sweep amplitude 1,2,4 moist_bubble --end 10min
#     sbatch --array 0-1 --ntasks 2 jobs/slurm/sweep.sbatch runs/sweep cells "100,50 200,100" moist_bubble
#
# The arguments are a folder, the setting, its values, and then those of `pymoist run`. The runs go to
# FOLDER/SETTING=VALUE. Submitting the sweep again continues those that ran out of time. Values that have commas
# of their own are separated by spaces or semicolons; cells may also be written 100x50,200x100.
#
#SBATCH --job-name=pymoist-sweep
#SBATCH --time=1:00:00
set -euo pipefail

site=${PYMOIST_SITE:-jobs/slurm/site.sh}
[[ -f $site ]] || { echo "There is no $site: submit from pymoist's clone, or export PYMOIST_SITE=CLONE/jobs/slurm/site.sh" >&2 && exit 2; }
# shellcheck source=jobs/slurm/site.sh
source "$site"

if (($# < 4)) || [[ -z ${SLURM_ARRAY_TASK_ID:-} ]]; then
    echo "usage: sbatch --array 0-N sweep.sbatch FOLDER SETTING VALUE,VALUE,... CASE [options]" >&2
    exit 2
fi
folder=$1 setting=$2
separators=,
if [[ $3 == *[\;]* ]]; then
    separators=";"
elif [[ $3 == *[!,]\ * || $setting == cells && $3 != *x* ]]; then
    separators=" "
fi
IFS=$separators read -ra values <<<"$3"
shift 3
if ((SLURM_ARRAY_TASK_ID >= ${#values[@]})); then
    echo "No value has index $SLURM_ARRAY_TASK_ID: use --array 0-$((${#values[@]} - 1))" >&2
    exit 2
fi
if [[ " $* " =~ \ (--out|--overwrite)[\ =] ]]; then
    echo "A sweep takes no ${BASH_REMATCH[1]}: each run begins or continues in $folder/$setting=VALUE." >&2
    exit 2
fi
if ((${SLURM_ARRAY_TASK_COUNT:-${#values[@]}} < ${#values[@]})); then
    echo "note: this array runs only $SLURM_ARRAY_TASK_COUNT of the ${#values[@]} values; --array 0-$((${#values[@]} - 1)) runs them all" >&2
fi
assignment=$setting=${values[SLURM_ARRAY_TASK_ID]}

left=$(time_left)
launch pymoist run --set "$assignment" --out "$folder/$assignment" --restart --max-walltime "$left" "$@"
