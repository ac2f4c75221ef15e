"""HiRep's input files, read and written."""
