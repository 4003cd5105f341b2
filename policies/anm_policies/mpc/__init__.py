"""`ac-mpc`: schedule the devices that have a memory over a long horizon, then hedge the next period's set-points."""
