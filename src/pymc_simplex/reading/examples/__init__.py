"""The public tables that ``pms.datasets`` offers."""
