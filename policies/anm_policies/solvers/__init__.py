"""Ways to solve programs: as matrices for HiGHS and Clarabel, or through Pyomo."""
