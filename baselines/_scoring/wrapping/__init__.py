"""Playing a policy through the wrappers that it was trained behind."""
