"""Counts on a grid of days by times of day: opening hours, odd days and the calendar."""
