"""From PMF snapshots to a verdict, and from there to the decision to stop."""
