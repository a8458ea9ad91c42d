# A `run` that ends early once rta-online's stop file appears. In a NAMD config, in place of
# `run` or `numsteps`:
#
#   source namd-loop.tcl
#   run_until_stopped 20000000 500000 output/STOP
#
# That runs at most 20000000 steps, and looks for the file before every 500000. Both must be
# multiples of stepsPerCycle. The restart frequency makes a good chunk, since the trajectory
# reaches the disk only that often. The file appears in the folder of outputName.
#
# At each new `run`, Colvars repeats a row of the trajectory. Versions before 2024, as in NAMD 2.14,
# repeat the history frame too. rta-online counts both once; allow for them in your own scripts.
#
# Returns 1 if the file ended the run, else 0, and NAMD goes on to write its final coordinates and
# velocities. But if the file is there at the job's start, NAMD exits before it writes anything.
# If a `minimize`, `run` or `cv` comes earlier, put `exit_if_stopped output/STOP` above that.
#
# Replicas all stop at the same step once any of them sees its file, so all must make the same
# calls. If they share no bias, a fourth word, `independent`, lets each stop by itself.

# Replica 0 gathers the answers, since a shared walker that went on alone would hang.
proc true_in_any_replica {answer} {
    if {[myReplica] > 0} {
        replicaSend $answer 0
        return [replicaRecv 0]
    }
    for {set other 1} {$other < [numReplicas]} {incr other} {
        if {[replicaRecv $other]} {
            set answer 1
        }
    }
    for {set other 1} {$other < [numReplicas]} {incr other} {
        replicaSend $answer $other
    }
    return $answer
}

proc exit_if_stopped {stop_file} {
    set ::rta_start_checked 1
    if {[true_in_any_replica [file isfile $stop_file]]} {
        # With replicas, `exit` first starts Colvars, which in NAMD 2.14 renames the trajectory.
        if {[numReplicas] > 1} {
            abort "Not starting: found $stop_file, or the stop file of another replica"
        }
        # A script that merely returned would make NAMD run zero steps, and replace its output.
        print "Not starting: found $stop_file"
        exit
    }
}

proc run_until_stopped {steps chunk stop_file {replicas shared}} {
    foreach count [list $steps $chunk] {
        if {![regexp {^[1-9][0-9]*$} $count]} {
            error "run_until_stopped: \"$count\" is not a positive whole number of steps"
        }
    }
    if {$replicas ne "shared" && $replicas ne "independent"} {
        error "run_until_stopped: \"$replicas\" is neither shared nor independent"
    }
    set starting [expr {![info exists ::rta_start_checked]}]
    for {set left $steps} {$left > 0} {set left [expr {$left - $chunk}]} {
        if {$starting} {
            exit_if_stopped $stop_file
            set starting 0
        } elseif {[sees_stop_file $stop_file $replicas]} {
            print "Stopping after [expr {$steps - $left}] steps: found a stop file"
            return 1
        }
        run [expr {$left < $chunk ? $left : $chunk}]
    }
    return 0
}

proc sees_stop_file {stop_file replicas} {
    set seen [file isfile $stop_file]
    if {$replicas eq "shared"} {
        set seen [true_in_any_replica $seen]
    }
    return $seen
}
