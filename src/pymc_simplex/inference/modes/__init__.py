"""The modes of a posterior: finding them, weighing them, and drawing from each."""
