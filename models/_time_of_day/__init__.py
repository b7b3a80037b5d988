"""Arrivals and services that follow the clock and the calendar."""
