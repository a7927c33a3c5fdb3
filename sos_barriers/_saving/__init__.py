"""Writing certificate files. A mistake here gives a file that `load` refuses, or one for another model."""
