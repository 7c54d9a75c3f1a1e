"""The terms ``s``, ``rw`` and ``ar``: how they are written, and what they learn from the rows."""
