"""Our counterpart of the results of Bienstock and Grebla, arXiv 1504.00856."""
