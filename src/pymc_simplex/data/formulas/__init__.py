"""The steps from a formula's text to its columns.

``syntax`` reads the text into a tree, and ``terms`` expands the tree into terms. ``expressions``,
``transforms`` and ``levels`` give each factor its values, ``contrasts`` chooses which categories
lose a level, and ``layout`` records the outcome, which ``saved`` writes and ``format1`` recovers.
Other packages use ``data.formula`` and ``data.design``.
"""
