"""Staffing plans and rosters, judged on simulated days."""
