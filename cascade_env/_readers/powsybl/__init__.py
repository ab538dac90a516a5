"""The networks of pypowsybl, and through it CGMES, UCTE, XIIDM and RAWX."""
