"""Work on many outages or problems, which is written to a folder."""
