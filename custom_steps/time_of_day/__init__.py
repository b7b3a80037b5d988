"""Rates that follow the clock: a sum of Gaussian terms on a grid of days and slots, seen through counts."""
