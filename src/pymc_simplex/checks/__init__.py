"""Diagnostics and predictive checks: functions of draws."""
