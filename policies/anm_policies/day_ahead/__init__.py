"""`robust`: the day-ahead schedule of Zografou-Barredo (2021), protected within budgets of uncertainty."""
