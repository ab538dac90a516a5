"""PSS/E RAW files, revisions 23 and 29 to 36."""
