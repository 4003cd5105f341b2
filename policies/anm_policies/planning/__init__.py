"""What the optimisers share: the devices and limits as arrays, sampled futures, and a safe fallback."""
