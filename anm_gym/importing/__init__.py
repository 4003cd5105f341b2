"""From a user's grid and series to a case, with defaults for all that they leave open."""
