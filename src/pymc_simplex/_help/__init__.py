"""What ``help()`` and an editor show of a public call: its types, options and paragraphs."""
