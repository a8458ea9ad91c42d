#!/bin/bash
#SBATCH --job-name=abf
#SBATCH --time=24:00:00
#SBATCH --ntasks=1

# A Slurm job that resubmits itself until rta-online says stop. From the simulation's folder:
#
#   sbatch resubmit.sbatch ./segment.sh
#
# The arguments are your command. It continues from the latest restart files, and exits 0 well
# before the time limit. Put Slurm's options above: those on the command line reach one job only.
#
# Exits 0 after resubmitting or when told to stop. Any other status ends the chain unfinished.

set -uo pipefail

# Without RTA_DB, the verdict is your daemon's. A database of the chain's own needs no daemon,
# and takes its options from RTA_CONFIG, kept in the folder above all members if it has groups.
db=${RTA_DB:-}
config=${RTA_CONFIG:-}
folder=${RTA_FOLDER:-$PWD}
stop_file=${RTA_STOP_FILE:-$folder/STOP}
max_jobs=${RTA_MAX_JOBS:-100}

say() { echo "resubmit: $*"; }

give_up() {
    say "$* The chain ends UNFINISHED." >&2
    exit 1
}

exit_if_told_to_stop() {
    if [[ -f $stop_file ]]; then
        say "$stop_file says to stop:"
        cat -- "$stop_file"
        exit 0
    fi
    local status=0
    rta-online should-stop "$folder" ${db:+--db "$db"} ${config:+--config "$config"} || status=$?
    case $status in
        0) say "rta-online says to stop."; exit 0 ;;
        1) ;;
        *) say "no verdict (status $status), so the simulation goes on." >&2 ;;
    esac
}

list_trajectories() {
    find -H "$folder" -type f -name '*colvars*.traj' -printf '%T@ %s %p\n' | sort
}

# Steps, not bytes: a job that starts over each time writes plenty and gets nowhere.
furthest_step_since() {
    comm -13 <(echo "$1") <(list_trajectories) | while read -r _ _ path; do
        tail -n 5 -- "$path" | awk '$1 ~ /^[0-9]+$/ { print $1 }'
    done | sort -n | tail -n 1
}

# Each job hands the next its number and the step it reached.
job=1 previous_step=0
if [[ ${1:-} == --chain ]]; then
    job=$2 previous_step=$3
    shift 3
fi
(($# > 0)) || give_up "no command was given."
[[ -n $db || -z $config ]] || give_up "RTA_CONFIG needs RTA_DB, a database to apply it to."
[[ -d $folder ]] || give_up "$folder is no folder."
[[ $max_jobs =~ ^[1-9][0-9]*$ ]] || give_up "RTA_MAX_JOBS must be a positive whole number."
# Without a slash, should-stop would first try the name as a run's id.
[[ $folder == /* ]] || folder=$PWD/$folder

# The verdict may have come while this job was in the queue.
exit_if_told_to_stop

before=$(list_trajectories)
"$@" || {
    failure="$1 failed with status $?."
    # Walkers refuse with an error if a stop file has appeared since the look above.
    [[ $(list_trajectories) != "$before" ]] || exit_if_told_to_stop
    give_up "$failure"
}
step=$(furthest_step_since "$before")

exit_if_told_to_stop

((${step:-0} > previous_step)) || give_up "no trajectory in $folder got past step $previous_step."
((job < max_jobs)) || give_up "job $job was the last that RTA_MAX_JOBS allows."

# $0 is Slurm's copy of this script. The dependency keeps two jobs from sharing the files.
say "job $job reached step $step; submitting the next."
sbatch --dependency="afterany:$SLURM_JOB_ID" "$0" --chain $((job + 1)) "$step" "$@" ||
    give_up "sbatch failed."
