"""From a table and a family to a ``pm.Model``, and from any ``pm.Model`` to its graphs."""
