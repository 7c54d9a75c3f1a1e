"""The steps from a formula's text to its columns.

``syntax`` reads the text into a tree, and ``terms`` expands the tree into terms. ``expressions``,
``transforms`` and ``levels`` give each factor its values, ``contrasts`` chooses which categories
lose a level, and ``layout`` records the outcome, as ``groups`` does for grouping factors. ``saved``
writes both into a saved fit. Other packages mostly use ``formula`` and ``design``.
"""
