"""Pictures and text of cascades. Matplotlib is imported only when something is drawn."""
