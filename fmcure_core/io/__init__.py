"""Files and tables as people keep them, read into plain columns."""
