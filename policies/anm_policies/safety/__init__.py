"""Move an action as little as possible, to one that is secure in samples of the next period."""
