"""Reading the part of MATLAB that case files use. Only arithmetic is done; nothing is run."""
