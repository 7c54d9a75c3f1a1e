"""What the numbers show of a table's columns: sums, constant totals, and derived columns.

A relation counts only if its terms vary far more than it misses by, in so many rows that no search
among the columns would find it by chance.
"""
